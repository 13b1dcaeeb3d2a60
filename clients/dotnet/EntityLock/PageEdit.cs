using System.Diagnostics.CodeAnalysis;
using System.Net;

namespace EntityLock;

/// <summary>The answer to a web page's request for a lock.</summary>
/// <param name="Lease">The lock, if it was granted.</param>
/// <param name="Refusal">Why it was not.</param>
public sealed record PageEdit(Lease? Lease, Refusal? Refusal = null)
{
    /// <summary>The name of the form field in which <see cref="Html"/> sends the lease back.</summary>
    public const string FieldName = "lock";

    /// <summary>Whether the lock was granted.</summary>
    [MemberNotNullWhen(true, nameof(Lease))]
    [MemberNotNullWhen(false, nameof(Refusal))]
    public bool IsGranted => Lease is not null;

    /// <summary>The attributes for an element <c>&lt;entity-lock&gt;</c> that has other attributes too, escaped for HTML.</summary>
    public string Attributes => this switch
    {
        { Lease: { } lease } => $"name=\"{FieldName}\" value=\"{WebUtility.HtmlEncode(lease.Value)}\"",
        { Refusal.Holders: [var holder, ..] } => $"holder=\"{WebUtility.HtmlEncode(holder.User)}\"",
        _ => $"refusal=\"{WebUtility.HtmlEncode(Refusal?.Message)}\"",
    };

    /// <summary>The element that goes inside the page's form. It needs the service's <c>/lock.js</c>.</summary>
    public string Html => $"<entity-lock {Attributes}></entity-lock>";
}
