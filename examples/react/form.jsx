// The lines that are here for the lock end in "lock", here and in server.js.
import { openEditors } from 'entity-lock/editor'; // lock
import { useEffect, useState, useSyncExternalStore } from 'react';
import { createRoot } from 'react-dom/client';

const editors = await openEditors({ url: `${location.origin}/locks` }); // lock

function InvoiceForm({ id }) {
  const hold = editors.holdLock(`invoices/${id}`); // lock
  const { lease, holders, loss } = useSyncExternalStore(hold.subscribe, hold.getSnapshot); // lock
  useEffect(() => (void hold.edit(), () => void hold.cancel()), [hold]); // lock

  // The data is read once the lock is held, so that it cannot be out of date.
  const [invoice, setInvoice] = useState();
  const lockId = lease?.lockId; // lock
  useEffect(() => {
    if (lockId) fetch(`/api/invoices/${id}`).then(async (reply) => setInvoice(await reply.json()));
  }, [id, lockId]);

  const [result, setResult] = useState('');
  async function save(event) {
    event.preventDefault();
    const body = JSON.stringify({ ...invoice, lease });
    const reply = await fetch(`/api/invoices/${id}`, {
      method: 'PUT',
      headers: { 'Content-Type': 'application/json' },
      body,
    });
    setResult(await reply.text());
  }

  const notice = holders[0] ? `${holders[0].user} is editing.` : loss && `You lost the lock (${loss.reason}).`; // lock
  return (
    <form onSubmit={save} onInput={() => hold.stayActive() /* lock */}>
      <h1>Edit an invoice</h1>
      <p role="status">{result || notice}</p>
      {invoice && (
        <label>
          Customer <input value={invoice.customer} onChange={(event) => setInvoice({ customer: event.target.value })} />
        </label>
      )}
      <button disabled={!lease /* lock */}>Save</button>
    </form>
  );
}

createRoot(document.querySelector('main')).render(<InvoiceForm id={location.pathname.split('/')[2]} />);
