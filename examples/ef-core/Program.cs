// Edits invoices' notes on the console. "edit ID" locks one and asks for its new note. "show ID" loads one without a
// lock, and the context keeps that copy for the next edit. "clear ID" writes without asking for a lock.
using EntityLock;
using Microsoft.EntityFrameworkCore;

if (args is not [var service, var connectionString])
{
    Console.Error.WriteLine("Usage: dotnet run -- SERVICE_URL CONNECTION_STRING");
    return 2;
}

// Without this option the guard's refusal looks like a lock time-out, which EF Core would retry for a minute.
connectionString += ";Options=-c entity_lock.own_error_codes=on";
var options = new DbContextOptionsBuilder<Shop>().UseNpgsql(connectionString, npgsql => npgsql.EnableRetryOnFailure());
await using var shop = new Shop(options.Options);
var locks = new LockClient(service);
while (Console.ReadLine()?.Split(' ') is [var command, var number] && int.TryParse(number, out var id))
{
    if (command == "show")
    {
        Console.WriteLine($"Note: {(await shop.Invoices.FindAsync(id))?.Note}");
        continue;
    }
    try
    {
        Console.WriteLine(command == "clear" ? await Clear(id) : await Edit(id));
    }
    catch (Exception error) when (RowLockedException.From(error) is { } refusal)
    {
        Console.WriteLine($"{nameof(RowLockedException)}: {refusal.Message.ReplaceLineEndings(" ")}");
    }
    catch (Exception error) when (error is LockLostException or LockServiceException or DbUpdateConcurrencyException)
    {
        Console.WriteLine($"{error.GetType().Name}: {error.Message.ReplaceLineEndings(" ")}");
    }
    shop.ChangeTracker.Clear();
}
return 0;

async Task<string> Edit(int id)
{
    var refusal = await shop.EditInvoice(locks, Environment.UserName, id, async invoice =>
    {
        Console.WriteLine("Locked. New note:");
        invoice.Note = await Console.In.ReadLineAsync();
    });
    return refusal?.Message ?? "Saved.";
}

async Task<string> Clear(int id)
{
    await shop.Invoices.Where(each => each.Id == id).ExecuteUpdateAsync(set => set.SetProperty(each => each.Note, ""));
    return "Cleared.";
}
