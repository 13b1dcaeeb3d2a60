namespace Checker;

/// <summary>What the design rests on, and faults that the server would refuse but DacFx lets pass.</summary>
sealed class Rules(string[] functions)
{
    static readonly string[] Forbidden = ["HOLDLOCK", "SERIALIZABLE", "NOLOCK", "READUNCOMMITTED"];

    /// <summary>Some of the service's own tables need one: a poll must not wait, and an upsert must lock a missing key.</summary>
    static readonly (string Table, string Hint)[] Allowed =
    [
        ("entity_lock.finished_locks", "NOLOCK"),
        ("entity_lock.waiters", "NOLOCK"),
        ("entity_lock.notes", "HOLDLOCK"),
    ];

    /// <summary>The server takes one hint of each group on a table.</summary>
    static readonly string[][] Exclusive =
    [
        ["READCOMMITTED", "READCOMMITTEDLOCK", "REPEATABLEREAD"],
        ["ROWLOCK", "PAGLOCK", "TABLOCK", "TABLOCKX"],
        ["UPDLOCK", "XLOCK"],
    ];

    public void Check(Piece piece, TSqlBatch batch)
    {
        CheckHints(piece, batch);
        CheckOutput(piece, batch);
        foreach (var level in batch.All<SetTransactionIsolationLevelStatement>())
        {
            if (level.Level is IsolationLevel.Serializable or IsolationLevel.ReadUncommitted) piece.Report("isolation", level.Text());
        }
        foreach (var call in batch.All<FunctionCall>().Where(call => call.CallTarget is null))
        {
            if (!functions.Contains(call.FunctionName.Value)) piece.Report("function", $"{call.FunctionName.Value} is not listed as one of SQL Server 2016's.");
        }
    }

    static string[] HintsOf(NamedTableReference table) => [.. table.TableHints.Select(hint => $"{hint.HintKind}".ToUpperInvariant())];

    static void CheckHints(Piece piece, TSqlBatch batch)
    {
        var tables = batch.All<NamedTableReference>();
        foreach (var table in tables)
        {
            var hints = HintsOf(table);
            if (hints.Intersect(Forbidden).Any(hint => !Allowed.Contains((table.SchemaObject.Text(), hint)))) piece.Report("isolation", table.Text());
            if (Exclusive.Any(group => hints.Intersect(group).Count() > 1)) piece.Report("hints", $"Conflicting hints: {table.Text()}");
            if (piece.NoWait && !hints.Contains("NOWAIT")) piece.Report("no-wait", $"No NOWAIT: {table.Text()}");
        }
        if (piece.Locks is not { } wanted) return;
        bool IsAsWanted(NamedTableReference table) =>
            table.SchemaObject.SchemaIdentifier?.Value == wanted.Schema
            && table.SchemaObject.BaseIdentifier.Value == wanted.Name
            && !wanted.Hints.Except(HintsOf(table)).Any()
            && (wanted.Index is null || table.TableHints.Any(hint => hint is IndexTableHint { IndexValues: [var only] } && only.Value == wanted.Index));
        if (!tables.Any(IsAsWanted)) piece.Report("lock", $"{wanted.Name} is not reached with {string.Join(", ", wanted.Hints)} and INDEX({wanted.Index}).");
    }

    /// <summary>The server refuses OUTPUT without INTO on a table with a trigger. The lease tables have none.</summary>
    static void CheckOutput(Piece piece, TSqlBatch batch)
    {
        foreach (var write in batch.All<DataModificationSpecification>().Where(write => write.OutputClause is not null))
        {
            if (write.Target is NamedTableReference { SchemaObject.SchemaIdentifier.Value: "entity_lock" }) continue;
            piece.Report("output", $"OUTPUT without INTO on {write.Target.Text()}.");
        }
    }
}
