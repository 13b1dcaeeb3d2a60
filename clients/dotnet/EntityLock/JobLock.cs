using System.Diagnostics.CodeAnalysis;

namespace EntityLock;

/// <summary>The answer to a job's request for a lock. While it is held it sends heartbeats, and disposing it unlocks.</summary>
public sealed class JobLock : IAsyncDisposable
{
    private static readonly TimeSpan LongestPause = TimeSpan.FromSeconds(5);

    private readonly CancellationTokenSource lost = new();
    private readonly CancellationTokenSource disposed = new();
    private readonly Task keeping = Task.CompletedTask;

    internal JobLock(Refusal? refusal) => Refusal = refusal;

    internal JobLock(Session session, Grant grant, TimeSpan timeToLive, long askedAt)
    {
        Lease = new Lease(grant.Id, session.Token, grant.Paths[0]);
        keeping = KeepAsync(session, grant.Id, timeToLive, askedAt);
    }

    /// <summary>Whether the lock was granted. <see cref="Lost"/> tells whether it has ended since.</summary>
    [MemberNotNullWhen(true, nameof(Lease))]
    public bool IsGranted => Lease is not null;

    /// <summary>What the job saves under, if the lock was granted.</summary>
    public Lease? Lease { get; }

    /// <summary>Why the lock was not granted. It is null too if there was no next entity to lock.</summary>
    public Refusal? Refusal { get; }

    /// <summary>
    /// Is cancelled when the lock was broken or has expired, or when the service could not be reached for so long that
    /// it may have. The job's own save does not cancel it.
    /// </summary>
    public CancellationToken Lost => lost.Token;

    /// <summary>Stops the heartbeats and unlocks.</summary>
    public async ValueTask DisposeAsync()
    {
        await disposed.CancelAsync().ConfigureAwait(false);
        await keeping.ConfigureAwait(false);
    }

    private async Task KeepAsync(Session session, string lockId, TimeSpan timeToLive, long askedAt)
    {
        // The service counts from when a request arrives, which is later. So this timer never fires too late.
        void ExpireFrom(long sentAt) =>
            lost.CancelAfter(TimeSpan.FromTicks(Math.Max(0, (timeToLive - TimeProvider.System.GetElapsedTime(sentAt)).Ticks)));

        ExpireFrom(askedAt);
        var pause = timeToLive / 4 < LongestPause ? timeToLive / 4 : LongestPause;
        using var over = CancellationTokenSource.CreateLinkedTokenSource(lost.Token, disposed.Token);
        var isLost = false;
        for (var standing = true; standing;)
        {
            await Task.Delay(pause, over.Token).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            if (over.IsCancellationRequested) break;
            var sentAt = TimeProvider.System.GetTimestamp();
            using var attempt = CancellationTokenSource.CreateLinkedTokenSource(over.Token);
            attempt.CancelAfter(timeToLive / 3);
            try
            {
                var state = await session.HeartbeatAsync(attempt.Token).ConfigureAwait(false);
                standing = state.Locks.Any(each => each.Id == lockId);
                isLost = !standing && (!Lease!.IsFinished || (state.Ended ?? []).Any(each => each.Id == lockId));
                ExpireFrom(sentAt);
            }
            catch (LockServiceException error) when (error.Code == "session-expired")
            {
                (standing, isLost) = (false, true);
            }
            catch (Exception error) when (Session.IsFailedRequest(error))
            {
                // The next heartbeat may get through. If none does, the timer signals the loss.
            }
        }
        // The timer runs the job's callbacks on a thread of its own, so they may dispose this lock.
        lost.CancelAfter(isLost ? TimeSpan.Zero : Timeout.InfiniteTimeSpan);
        await session.CloseAsync().ConfigureAwait(false);
    }
}
