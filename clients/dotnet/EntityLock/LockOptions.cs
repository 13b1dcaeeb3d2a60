namespace EntityLock;

/// <summary>Settings of one request for a lock.</summary>
public sealed record LockOptions
{
    /// <summary>How long to wait in line for somebody else's lock, up to a minute. By default there is no wait.</summary>
    public TimeSpan Wait { get; init; }

    /// <summary>
    /// How long the lock outlasts its last heartbeat. A job's default is 30 seconds. A page's default is two minutes,
    /// because a browser may run a hidden tab's timers only once a minute.
    /// </summary>
    public TimeSpan? TimeToLive { get; init; }

    /// <summary>The user's claims. With them, the service holds the request to the model's <c>scope</c>.</summary>
    public IReadOnlyDictionary<string, object?>? Claims { get; init; }
}
