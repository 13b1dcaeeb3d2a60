using System.Data.Common;

namespace EntityLock;

/// <summary>The right to write an entity in your own transaction, for as long as its lock stands.</summary>
public sealed class Lease
{
    private readonly string sessionToken;

    internal Lease(string lockId, string sessionToken, string path)
    {
        (LockId, this.sessionToken, Path) = (lockId, sessionToken, path);
    }

    /// <summary>The lock's id.</summary>
    public string LockId { get; }

    /// <summary>The entity that is to be written.</summary>
    public string Path { get; }

    /// <summary>The text that a form carries from one request to the next. It holds a secret, so keep it out of logs.</summary>
    public string Value => $"{LockId}.{sessionToken}";

    internal bool IsFinished { get; private set; }

    /// <summary>Picks an edit up again in a later request, on any instance.</summary>
    /// <param name="value">What the form sent back. If that is no lease, the save fails as it does for a lost lock.</param>
    /// <param name="path">The entity that this request will write. The database checks that the lock covers it.</param>
    public static Lease Resume(string? value, string path) =>
        value?.Split('.') is [{ Length: 36 } lockId, { Length: > 0 and <= 100 } token] && !value.Contains('\0')
            ? new Lease(lockId, token, path)
            : new Lease("", "", path);

    /// <summary>Enters, writes and finishes. The caller then commits, which ends the lock as saved.</summary>
    /// <exception cref="LockLostException">The lock has ended, or does not cover the path.</exception>
    /// <exception cref="RowLockedException">A write met a row under somebody else's lock.</exception>
    public async Task SaveAsync(DbTransaction transaction, Func<Task> write, CancellationToken cancel = default)
    {
        await EnterAsync(transaction, cancel).ConfigureAwait(false);
        try
        {
            await write().ConfigureAwait(false);
        }
        catch (Exception error) when (RowLockedException.From(error) is { } refusal)
        {
            throw refusal;
        }
        await FinishAsync(transaction, cancel).ConfigureAwait(false);
    }

    /// <summary>Call this before the writes. Nobody else gets the entity until the transaction ends.</summary>
    /// <exception cref="LockLostException">The lock has ended, or does not cover the path.</exception>
    public Task EnterAsync(DbTransaction transaction, CancellationToken cancel = default) =>
        CallAsync(transaction, "enter", [LockId, sessionToken, Path], cancel);

    /// <summary>Call this after the writes. The commit then ends the lock, and a rollback leaves it standing.</summary>
    /// <exception cref="LockLostException">The lock has ended.</exception>
    public async Task FinishAsync(DbTransaction transaction, CancellationToken cancel = default)
    {
        await CallAsync(transaction, "finish", [LockId, sessionToken], cancel).ConfigureAwait(false);
        IsFinished = true;
    }

    private static async Task CallAsync(DbTransaction transaction, string routine, string[] values, CancellationToken cancel)
    {
        if (values[0] == "") throw new LockLostException("The form was sent without a lock.");
        var connection = transaction.Connection ?? throw new InvalidOperationException("The transaction has ended.");
        using var command = connection.CreateCommand();
        command.Transaction = transaction;
        var names = new List<string>();
        foreach (var value in values)
        {
            var parameter = command.CreateParameter();
            (parameter.ParameterName, parameter.Value) = ($"@p{names.Count}", value);
            command.Parameters.Add(parameter);
            names.Add(parameter.ParameterName);
        }
        var arguments = string.Join(", ", names);
        command.CommandText = IsSqlServer(connection)
            ? $"EXEC entity_lock.{routine} {arguments}"
            : $"SELECT entity_lock.{routine}({arguments})";
        try
        {
            await command.ExecuteNonQueryAsync(cancel).ConfigureAwait(false);
        }
        catch (DbException error) when (SqlErrors.IsLostLock(error))
        {
            throw new LockLostException(error.Data["MessageText"] as string ?? error.Message, error);
        }
    }

    private static bool IsSqlServer(DbConnection connection) => connection.GetType().Name switch
    {
        "SqlConnection" => true,
        "NpgsqlConnection" => false,
        var other => throw new NotSupportedException($"{other} is neither SqlClient's nor Npgsql's. Pass the driver's own transaction."),
    };
}
