using System.Net;
using System.Net.Http.Json;
using System.Text.Json;
using System.Text.Json.Serialization;

namespace EntityLock;

internal sealed record Grant(string Id, string[] Paths);

internal sealed record EndedLock(string Id);

internal sealed record SessionState(Grant[] Locks, EndedLock[]? Ended);

/// <summary>One session at the service, and the HTTP requests that are made with it.</summary>
internal sealed class Session(HttpClient http, string? claims)
{
    private static readonly JsonSerializerOptions Json = new(JsonSerializerDefaults.Web)
    {
        DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingNull,
    };

    private static readonly TimeSpan CloseWithin = TimeSpan.FromSeconds(5);

    public string Token { get; private set; } = "";

    public static async Task<Session> OpenAsync(
        HttpClient http, string user, TimeSpan timeToLive, bool page, LockOptions options, CancellationToken cancel)
    {
        // The default encoder escapes everything but ASCII, so the claims fit in a header.
        var session = new Session(http, options.Claims is null ? null : JsonSerializer.Serialize(options.Claims));
        var body = new { user, ttlSeconds = (int)Math.Ceiling(timeToLive.TotalSeconds), page };
        var opened = await session.SendAsync<NewSession>(HttpMethod.Post, "sessions", body, cancel).ConfigureAwait(false);
        session.Token = opened!.Token;
        return session;
    }

    /// <summary>Asks for a lock, and ends the session unless it gets one. Both are null if <c>next</c> found nothing.</summary>
    public async Task<(Grant? Grant, Refusal? Refusal)> LockAsync(object request, CancellationToken cancel)
    {
        Grant? grant = null;
        try
        {
            grant = await SendAsync<Grant>(HttpMethod.Post, "locks", request, cancel).ConfigureAwait(false);
            return (grant, null);
        }
        catch (LockServiceException error) when (error.Code is "locked" or "forbidden")
        {
            return (null, new Refusal(error.Message, error.Holders));
        }
        finally
        {
            if (grant is null) await CloseAsync().ConfigureAwait(false);
        }
    }

    public async Task<SessionState> HeartbeatAsync(CancellationToken cancel) =>
        (await SendAsync<SessionState>(HttpMethod.Post, "session/heartbeat", null, cancel).ConfigureAwait(false))!;

    /// <summary>Ends the session and its locks. A failure is not reported, since the session then runs out by itself.</summary>
    public async Task CloseAsync()
    {
        using var timeout = new CancellationTokenSource(CloseWithin);
        try
        {
            await SendAsync<object>(HttpMethod.Delete, "session", null, timeout.Token).ConfigureAwait(false);
        }
        catch (Exception error) when (IsFailedRequest(error))
        {
        }
    }

    public static bool IsFailedRequest(Exception error) =>
        error is LockServiceException or HttpRequestException or OperationCanceledException or JsonException;

    private async Task<T?> SendAsync<T>(HttpMethod method, string route, object? body, CancellationToken cancel)
    {
        using var request = new HttpRequestMessage(method, $"v1/{route}");
        if (body is not null) request.Content = JsonContent.Create(body, options: Json);
        if (Token != "") request.Headers.Add("Lock-Session", Token);
        if (claims is not null) request.Headers.Add("Lock-Claims", claims);

        using var reply = await http.SendAsync(request, cancel).ConfigureAwait(false);
        if (reply.Content.Headers.ContentType?.MediaType == "application/problem+json")
        {
            var problem = (await reply.Content.ReadFromJsonAsync<Problem>(Json, cancel).ConfigureAwait(false))!;
            throw new LockServiceException(problem.Code, problem.Detail) { Holders = problem.Holders ?? [] };
        }
        if (reply.EnsureSuccessStatusCode().StatusCode == HttpStatusCode.NoContent) return default;
        return await reply.Content.ReadFromJsonAsync<T>(Json, cancel).ConfigureAwait(false);
    }

    private sealed record NewSession(string Token);

    private sealed record Problem(string Code, string Detail, Holder[]? Holders);
}
