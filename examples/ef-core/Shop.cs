using System.ComponentModel.DataAnnotations;
using System.ComponentModel.DataAnnotations.Schema;
using EntityLock;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Storage;

[Table("invoices")]
class Invoice
{
    [Column("id")] public int Id { get; set; }
    [Column("note")] public string? Note { get; set; }
    [Column("lock_version"), ConcurrencyCheck] public int LockVersion { get; set; }
}

class Shop(DbContextOptions<Shop> options) : DbContext(options)
{
    public DbSet<Invoice> Invoices => Set<Invoice>();

    /// <summary>Locks the invoice, lets <paramref name="edit"/> change it, and saves.</summary>
    /// <returns>Why the invoice could not be locked, or null if it was saved.</returns>
    public async Task<Refusal?> EditInvoice(LockClient locks, string user, int id, Func<Invoice, Task> edit)
    {
        await using var held = await locks.LockAsync($"invoices/{id}", user);
        if (!held.IsGranted) return held.Refusal;

        var invoice = await Invoices.SingleAsync(each => each.Id == id, held.Lost);
        await edit(invoice); // No transaction is open, so this may take long.
        invoice.LockVersion++;

        await Database.CreateExecutionStrategy().ExecuteAsync(async () =>
        {
            await using var transaction = await Database.BeginTransactionAsync();
            await held.Lease.SaveAsync(transaction.GetDbTransaction(), () => SaveChangesAsync(acceptAllChangesOnSuccess: false));
            await transaction.CommitAsync();
        });
        ChangeTracker.AcceptAllChanges();
        return null;
    }
}
