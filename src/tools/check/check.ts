import type { Database } from '../../database/database.js';
import type { Finding } from '../../dialects/finding.js';
import { allTypes, type Model } from '../../model/entity-type.js';
import { dataRisks } from './data-risks.js';
import { guardFindings } from './guards.js';
import { indexFindings } from './indexes.js';

/** What the database lacks for this model and this many connections, and where data is at risk. */
export async function check(database: Database, model: Model, connections: number): Promise<Finding[]> {
  const { dialect, query } = database;
  const catalogue = await dialect.readCatalogue(query);
  const findings = [
    ...allTypes(model).flatMap((type) => indexFindings(dialect, type)),
    ...(await dialect.diagnose(query, model, connections)),
    ...(await guardFindings(database, model, catalogue)),
    ...dataRisks(model, catalogue),
  ];
  // A table with several places gives the same finding for each.
  return [...new Map(findings.map((finding) => [finding.problem, finding])).values()];
}
