using System.ComponentModel.DataAnnotations.Schema;
using Microsoft.EntityFrameworkCore;

[Table("invoices")]
public class Invoice
{
    [Column("id")] public int Id { get; set; }
    [Column("customer")] public required string Customer { get; set; }
    [Column("lock_version")] public int LockVersion { get; set; }
}

public class Shop(DbContextOptions<Shop> options) : DbContext(options)
{
    public DbSet<Invoice> Invoices => Set<Invoice>();
}
