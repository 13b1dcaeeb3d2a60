// Checks the client against a running service and its database, which has the sample's tables and the guard.
// test/examples/dotnet-client.test.js starts it, with Npgsql or with SqlClient.
using System.Data.Common;
using System.Net.Http.Json;
using EntityLock;
using Microsoft.Data.SqlClient;
using Npgsql;

var (url, engine, connectionString) = (args[0], args[1], args[2]);
var locks = new LockClient(url);
var admin = new HttpClient { BaseAddress = new Uri(url) };
var brief = new LockOptions { TimeToLive = TimeSpan.FromSeconds(8) };
await using DbConnection connection = engine == "postgres" ? new NpgsqlConnection(connectionString) : new SqlConnection(connectionString);
await connection.OpenAsync();

await Check("somebody else's lock is a value, and disposing unlocks", async () =>
{
    await using (var first = await locks.LockAsync("invoices/1", "first job"))
    {
        await using var second = await locks.LockAsync("invoices/1", "second job");
        Expect(first.IsGranted && second is { IsGranted: false, Refusal.Holders: [{ User: "first job" }] });
    }
    await using var third = await locks.LockAsync("invoices/1", "third job");
    Expect(third.IsGranted);
});

await Check("a page's edit is finished in another request, once", async () =>
{
    var edit = await locks.BeginEditAsync("invoices/2", "clerk");
    await Save(Lease.Resume(edit.Lease!.Value, "invoices/2"), 2, "once");
    var again = await Fails<LockLostException>(() => Save(Lease.Resume(edit.Lease.Value, "invoices/2"), 2, "twice"));
    Expect(again.AlreadySaved && await NoteOf(2) == "once");
    Expect((await locks.BeginEditAsync("invoices/2", "another clerk")).IsGranted);
});

await Check("a rollback after finish leaves the lock standing", async () =>
{
    await using var held = await locks.LockAsync("invoices/3", "job");
    await using (var transaction = await connection.BeginTransactionAsync())
    {
        await held.Lease!.SaveAsync(transaction, () => SetNote(transaction, 3, "taken back"));
    }
    Expect(await NoteOf(3) is null);
    await Save(held.Lease, 3, "kept");
    Expect(await NoteOf(3) == "kept");
});

await Check("a form's lock is no good for another entity, and a form without one saves nothing", async () =>
{
    var edit = await locks.BeginEditAsync("invoices/4", "clerk");
    foreach (var value in new[] { edit.Lease!.Value, null, "", "not a lease", $"{edit.Lease.LockId}.guessed" })
        Expect(!(await Fails<LockLostException>(() => Save(Lease.Resume(value, "invoices/5"), 5, "wrong"))).AlreadySaved);
    Expect(await NoteOf(5) is null);
});

await Check("a reload takes over from the same user's page, and another user sees the holder", async () =>
{
    var before = await locks.BeginEditAsync("invoices/6", "<clerk>");
    Expect((await locks.BeginEditAsync("invoices/6", "<clerk>")).IsGranted);
    await Fails<LockLostException>(() => Save(before.Lease!, 6, "from the old page"));
    Expect((await locks.BeginEditAsync("invoices/6", "other")).Html == "<entity-lock holder=\"&lt;clerk&gt;\"></entity-lock>");
});

await Check("a write to another's locked row is the guard's refusal", async () =>
{
    await using var mine = await locks.LockAsync("invoices/7", "job");
    await using var theirs = await locks.LockAsync("invoices/8", "another job");
    await Fails<RowLockedException>(() => Save(mine.Lease!, 8, "not mine"));
});

await Check("heartbeats keep a lock past its time to live, and a break cancels the token", async () =>
{
    await using var held = await locks.LockAsync("invoices/9", "job", brief);
    await Task.Delay(brief.TimeToLive!.Value * 1.25);
    Expect(!held.Lost.IsCancellationRequested);
    (await admin.PostAsJsonAsync($"v1/locks/{held.Lease!.LockId}/break", new { reason = "a check" })).EnsureSuccessStatusCode();
    await Fails<OperationCanceledException>(() => Task.Delay(TimeSpan.FromMinutes(1), held.Lost));
    await Fails<LockLostException>(() => Save(held.Lease, 9, "too late"));
});

await Check("four jobs take each matching invoice once", async () =>
{
    var taken = await Task.WhenAll(Enumerable.Range(0, 4).Select(job =>
        locks.LockNextAsync("invoices", $"job {job}", new() { ["id"] = new { gte = 20, lte = 22 } }, ["id"])));
    Expect(taken.Select(each => each.Lease?.Path).Order().SequenceEqual([null, "invoices/20", "invoices/21", "invoices/22"]));
    foreach (var each in taken) await each.DisposeAsync();
});

await Check("an entity that does not exist is an error with the service's code", async () =>
    Expect((await Fails<LockServiceException>(() => locks.LockAsync("invoices/999", "job"))).Code == "not-found"));

async Task Save(Lease lease, int id, string note)
{
    await using var transaction = await connection.BeginTransactionAsync();
    await lease.SaveAsync(transaction, () => SetNote(transaction, id, note));
    await transaction.CommitAsync();
}

async Task SetNote(DbTransaction transaction, int id, string note)
{
    await using var command = connection.CreateCommand();
    (command.Transaction, command.CommandText) = (transaction, $"UPDATE invoices SET note = '{note}' WHERE id = {id}");
    await command.ExecuteNonQueryAsync();
}

async Task<string?> NoteOf(int id)
{
    await using var command = connection.CreateCommand();
    command.CommandText = $"SELECT note FROM invoices WHERE id = {id}";
    return await command.ExecuteScalarAsync() as string;
}

static async Task Check(string name, Func<Task> check)
{
    try
    {
        await check();
        Console.WriteLine($"ok: {name}");
    }
    catch (Exception error)
    {
        Console.WriteLine($"FAILED: {name}: {error}");
    }
}

static void Expect(bool condition, [System.Runtime.CompilerServices.CallerArgumentExpression(nameof(condition))] string text = "")
{
    if (!condition) throw new InvalidOperationException($"Not true: {text}");
}

static async Task<TError> Fails<TError>(Func<Task> work) where TError : Exception
{
    try
    {
        await work();
    }
    catch (TError error)
    {
        return error;
    }
    throw new InvalidOperationException($"There was no {typeof(TError).Name}.");
}
