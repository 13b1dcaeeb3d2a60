import { DataTypes, Sequelize } from 'sequelize';

export const sequelize = new Sequelize(process.env.DATABASE_URL, { logging: false });
export const Invoice = sequelize.define(
  'Invoice',
  { note: DataTypes.TEXT },
  { tableName: 'invoices', timestamps: false, version: 'lock_version' },
);

/** Locks the invoice, lets `edit` change it, saves and unlocks. `session` is from `entity-lock/client`. */
export function editInvoice(session, id, edit) {
  return session.underLease(`invoices/${id}`, async ({ lockId, sessionToken }) => {
    const invoice = await Invoice.findByPk(id);
    await edit(invoice); // No transaction is open, so this may take long.
    await sequelize.transaction(async (transaction) => {
      await sequelize.query('SELECT entity_lock.enter($1, $2)', { bind: [lockId, sessionToken], transaction });
      await invoice.save({ transaction });
      await sequelize.query('SELECT entity_lock.finish($1, $2)', { bind: [lockId, sessionToken], transaction });
    });
  });
}
