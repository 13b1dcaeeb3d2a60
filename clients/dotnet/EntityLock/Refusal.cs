namespace EntityLock;

/// <summary>Why a lock was not granted: somebody else has it, or a rule of the service forbids it.</summary>
/// <param name="Message">The service's explanation, or the text of a <c>beforeLock</c> hook.</param>
/// <param name="Holders">The locks in the way. It is empty for a rule, and where another application holds the rows.</param>
public sealed record Refusal(string Message, IReadOnlyList<Holder> Holders);

/// <summary>Somebody else's lock.</summary>
/// <param name="Id">The lock's id.</param>
/// <param name="User">Who holds it.</param>
/// <param name="AcquiredAt">When it was granted.</param>
public sealed record Holder(string Id, string User, DateTimeOffset AcquiredAt);
