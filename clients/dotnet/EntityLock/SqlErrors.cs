using System.Data.Common;

namespace EntityLock;

/// <summary>Recognises the errors of the SQL routines and the guard, with no reference to either driver.</summary>
internal static class SqlErrors
{
    public static bool IsLostLock(DbException error) => error.SqlState is "EL410" or "55000" || NumberOf(error) == 50410;

    public static bool EndedWithSave(DbException error) =>
        error.Data["ConstraintName"] is "entity_lock_saved" || (NumberOf(error) == 50410 && Property(error, "State") is (byte)2);

    // A lock time-out has the code 55P03 too. On SQL Server, a wait in enter that ran out has 50423 with another state.
    public static bool IsGuardRefusal(DbException error) =>
        error.SqlState == "EL423"
        || (error.SqlState == "55P03" && error.Data["ConstraintName"] is "entity_lock_guard")
        || (NumberOf(error) == 50423 && Property(error, "State") is (byte)1);

    private static int? NumberOf(DbException error) => Property(error, "Number") as int?;

    // SqlClient offers its error numbers only as properties of its own exception class.
    private static object? Property(DbException error, string name) => error.GetType().GetProperty(name)?.GetValue(error);
}
