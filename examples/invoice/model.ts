// Printed by `entity-lock types`. Print it again when the model or its tables change.
import type { ExactNumber } from 'entity-lock/client';

export type Invoices = {
  /** integer */
  id: number;
  /** character varying(20) */
  number: string;
  /** character varying(100) */
  customer: string;
  /** date */
  issued_on: string;
  /** boolean */
  paid: boolean;
  /** text */
  note: string | null;
  /** numeric(14,2) */
  total: string;
  positions: InvoicesPositions[];
};

export type InvoicesChange = {
  number?: string;
  customer?: string;
  issued_on?: string;
  paid?: boolean;
  note?: string | null;
  total?: string | number | ExactNumber;
  positions?: readonly ((InvoicesPositionsChange & { id: number }) | NewInvoicesPositions)[];
};

export type NewInvoices = {
  id?: number;
  number: string;
  customer: string;
  issued_on?: string;
  paid?: boolean;
  note?: string | null;
  total?: string | number | ExactNumber;
  positions?: readonly NewInvoicesPositions[];
};

export type InvoicesPositions = {
  /** integer */
  id: number;
  /** integer */
  invoice_id: number;
  /** character varying(200) */
  description: string;
  /** integer */
  quantity: number;
  /** numeric(10,2) */
  unit_price: string;
};

export type InvoicesPositionsChange = {
  description?: string;
  quantity?: number;
  unit_price?: string | number | ExactNumber;
};

export type NewInvoicesPositions = {
  id?: number;
  description: string;
  quantity: number;
  unit_price: string | number | ExactNumber;
};

export interface Model {
  entities: {
    invoices: {
      path: `invoices/${string}`;
      one: false;
      data: Invoices;
      change: InvoicesChange;
      create: NewInvoices;
      children: {
        positions: {
          path: `invoices/${string}/positions/${string}`;
          one: false;
          data: InvoicesPositions;
          change: InvoicesPositionsChange;
          create: NewInvoicesPositions;
          children: {};
        };
      };
    };
  };
  resources: never;
}
