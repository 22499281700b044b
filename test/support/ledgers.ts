import { Field, HOST, Ledger } from '../../dist/resource/ledger.js';

/** A ledger whose row 0 is the host and whose row n has the fields of `rows[n]`. */
export function ledgerOf(...rows) {
  const ledger = new Ledger();
  for (const [row, fields] of rows.entries()) {
    ledger.open(row, fields.parent ?? HOST);
    for (const [name, value] of Object.entries(fields)) ledger.set(row, Field[name], value);
  }
  return ledger;
}
