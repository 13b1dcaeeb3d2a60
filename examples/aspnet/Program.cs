// dotnet run -- --LockService http://127.0.0.1:3000 --LockKey KEY --ConnectionStrings:Shop 'Host=…'
using System.Security.Claims;
using EntityLock;
using Microsoft.AspNetCore.Authentication;
using Microsoft.EntityFrameworkCore;

var builder = WebApplication.CreateBuilder(args);
var settings = builder.Configuration;

// Without this option the guard's refusal looks like a lock time-out, which EF Core would retry for a minute.
var connectionString = $"{settings.GetConnectionString("Shop")};Options=-c entity_lock.own_error_codes=on";
builder.Services.AddDbContext<Shop>(options => options.UseNpgsql(connectionString, npgsql => npgsql.EnableRetryOnFailure()));
builder.Services.AddSingleton(new LockClient(settings["LockService"] ?? "http://127.0.0.1:3000", settings["LockKey"]));
builder.Services.AddAuthentication().AddCookie();
builder.Services.AddRazorPages();

var app = builder.Build();
app.MapRazorPages().RequireAuthorization();

// This stands in for your own sign-in. It believes any name.
app.MapGet("/sign-in/{name}", async (HttpContext context, string name) =>
{
    await context.SignInAsync(new ClaimsPrincipal(new ClaimsIdentity([new(ClaimTypes.Name, name)], "example")));
    return Results.Text($"You are {name}. Open /invoices/7/edit.");
});
app.MapGet("/invoices/{id:int}", async (Shop shop, int id) =>
    await shop.Invoices.FindAsync(id) is { } invoice ? Results.Text($"Stored: {invoice.Customer}") : Results.NotFound());
app.Run();
