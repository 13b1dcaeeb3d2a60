entities:
  orders:
    table: orders
    children:
      lines:
        table: lines
        children:
          notes:
            table: notes
  receipts:
    table: receipts
  memos:
    table: memos
