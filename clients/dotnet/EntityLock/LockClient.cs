namespace EntityLock;

/// <summary>Takes locks from an entity-lock service. It keeps no state, so an application needs only one.</summary>
/// <param name="http">Its <c>BaseAddress</c> is the service's address with a closing slash, and it sends the API key.</param>
public sealed class LockClient(HttpClient http)
{
    private static readonly TimeSpan JobTimeToLive = TimeSpan.FromSeconds(30);
    private static readonly TimeSpan PageTimeToLive = TimeSpan.FromMinutes(2);

    /// <summary>Makes a client with an <see cref="HttpClient"/> of its own.</summary>
    public LockClient(string url, string? apiKey = null) : this(Connect(url, apiKey))
    {
    }

    /// <summary>Locks a path for a job. The lock is kept alive until the result is disposed.</summary>
    /// <exception cref="LockServiceException">The entity does not exist, or the service failed.</exception>
    public Task<JobLock> LockAsync(string path, string user, LockOptions? options = null, CancellationToken cancel = default)
    {
        options ??= new();
        return LockForJobAsync(new { paths = new[] { path }, read = false, waitMs = WaitMs(options) }, user, options, cancel);
    }

    /// <summary>Locks the first entity of a type that matches a filter and is free. If there is none, the result is not held.</summary>
    /// <param name="type">A root type of the model.</param>
    /// <param name="user">The name under which others see the lock.</param>
    /// <param name="filter">Values or tests by column, such as <c>new() { ["status"] = "new" }</c>.</param>
    /// <param name="sort">Columns, with a minus before those that descend.</param>
    /// <param name="options">Its <c>Wait</c> is not used, since this request never waits.</param>
    /// <param name="cancel">Cancels the request.</param>
    public Task<JobLock> LockNextAsync(
        string type,
        string user,
        Dictionary<string, object?>? filter = null,
        string[]? sort = null,
        LockOptions? options = null,
        CancellationToken cancel = default) =>
        LockForJobAsync(new { next = new { type, filter, sort }, read = false }, user, options ?? new(), cancel);

    /// <summary>
    /// Locks a path for a web page, whose element <c>&lt;entity-lock&gt;</c> keeps the lock alive. It takes over from
    /// the same user's earlier pages, so a reload carries on. Load the data for the form after this call.
    /// </summary>
    /// <exception cref="LockServiceException">The entity does not exist, or the service failed.</exception>
    public async Task<PageEdit> BeginEditAsync(
        string path, string user, LockOptions? options = null, CancellationToken cancel = default)
    {
        options ??= new();
        var timeToLive = options.TimeToLive ?? PageTimeToLive;
        var session = await Session.OpenAsync(http, user, timeToLive, page: true, options, cancel).ConfigureAwait(false);
        var request = new { paths = new[] { path }, read = false, takeOver = "own", waitMs = WaitMs(options) };
        var (grant, refusal) = await session.LockAsync(request, cancel).ConfigureAwait(false);
        return new PageEdit(grant is null ? null : new Lease(grant.Id, session.Token, path), refusal);
    }

    private async Task<JobLock> LockForJobAsync(object request, string user, LockOptions options, CancellationToken cancel)
    {
        var timeToLive = options.TimeToLive ?? JobTimeToLive;
        // Waiting in line does not extend a session, so the session must outlast the wait.
        if (timeToLive < 2 * options.Wait) timeToLive = 2 * options.Wait;
        var askedAt = TimeProvider.System.GetTimestamp();
        var session = await Session.OpenAsync(http, user, timeToLive, page: false, options, cancel).ConfigureAwait(false);
        var (grant, refusal) = await session.LockAsync(request, cancel).ConfigureAwait(false);
        return grant is null ? new JobLock(refusal) : new JobLock(session, grant, timeToLive, askedAt);
    }

    private static int WaitMs(LockOptions options) => (int)options.Wait.TotalMilliseconds;

    private static HttpClient Connect(string url, string? apiKey)
    {
        // Connections are renewed now and then, so that a change in DNS takes effect.
        var handler = new SocketsHttpHandler { PooledConnectionLifetime = TimeSpan.FromMinutes(2) };
        var http = new HttpClient(handler) { BaseAddress = new Uri($"{url.TrimEnd('/')}/") };
        if (apiKey is not null) http.DefaultRequestHeaders.Authorization = new("Bearer", apiKey);
        return http;
    }
}
