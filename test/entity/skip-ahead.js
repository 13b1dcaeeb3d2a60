// A hook's time limits run by `performance.now()`, as the database's own do, and not by the service's clock.
const realNow = performance.now.bind(performance);
let skipped = 0;

beforeAll(() => void (performance.now = () => realNow() + skipped));
afterAll(() => void delete performance.now);

export function skipAhead(milliseconds) {
  skipped += milliseconds;
}
