using System.Data.Common;

namespace EntityLock;

/// <summary>The service answered with a problem that is no refusal of a lock, such as <c>not-found</c>.</summary>
public sealed class LockServiceException(string code, string message) : Exception(message)
{
    /// <summary>The problem's <c>code</c>, as the HTTP API names it.</summary>
    public string Code { get; } = code;

    internal IReadOnlyList<Holder> Holders { get; init; } = [];
}

/// <summary>The lock no longer stands, or does not cover the path. The transaction must be rolled back.</summary>
public sealed class LockLostException(string message, Exception? cause = null) : Exception(message, cause)
{
    /// <summary>The lock ended with a save, as it has when a form is submitted for the second time.</summary>
    public bool AlreadySaved => InnerException is DbException error && SqlErrors.EndedWithSave(error);
}

/// <summary>The guard refused a write to a row that is under somebody else's lock.</summary>
public sealed class RowLockedException(string message, Exception cause) : Exception(message, cause)
{
    /// <summary>Finds the guard's refusal in an exception of the driver or an ORM. It returns null for any other error.</summary>
    public static RowLockedException? From(Exception error)
    {
        for (var cause = error; cause is not null; cause = cause.InnerException)
        {
            if (cause is RowLockedException known) return known;
            if (cause is DbException refusal && SqlErrors.IsGuardRefusal(refusal)) return new(refusal.Message, error);
        }
        return null;
    }
}
