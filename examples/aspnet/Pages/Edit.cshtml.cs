// The lines that are here for the lock end in "lock". The rest is what any edit page with EF Core's retries has.
using System.ComponentModel.DataAnnotations;
using EntityLock; // lock
using Microsoft.AspNetCore.Mvc;
using Microsoft.AspNetCore.Mvc.RazorPages;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Storage;

public class EditModel(Shop shop, LockClient locks) : PageModel // lock
{
    [BindProperty, Required, MaxLength(100)] public string Customer { get; set; } = "";

    public PageEdit? Edit { get; private set; } // lock

    public async Task OnGetAsync(int id)
    {
        Edit = await locks.BeginEditAsync($"invoices/{id}", User.Identity!.Name!); // lock
        Customer = (await shop.Invoices.SingleAsync(each => each.Id == id)).Customer;
    }

    public async Task<IActionResult> OnPostAsync(int id)
    {
        var lease = Lease.Resume(Request.Form[PageEdit.FieldName], $"invoices/{id}"); // lock
        Edit = new PageEdit(lease); // lock
        if (!ModelState.IsValid) return Page();

        var invoice = await shop.Invoices.SingleAsync(each => each.Id == id);
        (invoice.Customer, invoice.LockVersion) = (Customer, invoice.LockVersion + 1);
        try // lock
        {
            await shop.Database.CreateExecutionStrategy().ExecuteAsync(async () =>
            {
                await using var transaction = await shop.Database.BeginTransactionAsync();
                await lease.SaveAsync(transaction.GetDbTransaction(), () => shop.SaveChangesAsync(false)); // lock
                await transaction.CommitAsync();
            });
            return Redirect($"/invoices/{id}");
        }
        catch (LockLostException lost) // lock
        {
            var why = lost.AlreadySaved ? "This form was saved before." : "You do not hold the lock."; // lock
            ModelState.AddModelError("", $"Nothing was changed now. {why}"); // lock
            return Page(); // lock
        }
    }
}
