import fc from 'fast-check';
import { localeOf } from '../../dist/console/locale/locale.js';
import { notationOf } from '../../dist/console/locale/notation.js';

const TAGS =
  `en-US en-GB en-CA en-IN en-ZA de de-CH de-AT fr fr-CA fr-CH es es-MX pt-BR it nl sv fi nb da pl cs hu bg hr sr ru
  uk tr el he ar-EG ar-MA fa ps ur hi mr bn ta my ne th ja ko zh-CN zh-TW vi id ms lt lv eu kk ky am sw sq`.split(
    /\s+/,
  );
const ZONES = ['UTC', 'Europe/Berlin', 'America/St_Johns', 'Australia/Lord_Howe', 'Pacific/Apia', 'Asia/Kathmandu'];

const notation = (tag, kind, zone = 'Europe/Berlin') => notationOf(localeOf(tag, zone), kind);

/** The value, or the choices that the user is offered. */
function read(tag, kind, entry) {
  const reading = notation(tag, kind).read(entry);
  return reading.value ?? reading.choices;
}

test.each([
  ['de', 'decimal', '-1234567.50', '-1234567,50', '-1.234.567,50'],
  ['en-IN', 'decimal', '1234567.50', '1234567.50', '12,34,567.50'],
  ['en-US', 'decimal', '-0.50', '-0.50', '-0.50'],
  ['de', 'float', '1.5e-7', '1,5e-7', '1,5e-7'],
  ['de', 'decimal', 'NaN', 'NaN', 'NaN'],
  ['de', 'integer', '2025', '2025'],
  ['de', 'date', '2025-01-31', '31.01.2025'],
  ['en-US', 'date', '2025-01-31', '01/31/2025'],
  ['bg', 'date', '2025-01-31', '31.01.2025'],
  ['th', 'date', '2025-01-31', '31/01/2025'],
  ['ky', 'date', '2025-01-02', '2025-01-02'],
  ['de', 'date', '0044-03-15 BC', '0044-03-15 BC'],
  ['en-US', 'time', '00:05:00', '12:05 AM'],
  ['en-US', 'time', '24:00:00', '24:00'],
  ['fi', 'time', '14:30:00.000001+02:00', '14.30.00,000001 +02:00'],
  ['de', 'datetime', '2021-03-28T02:30:00.1234567', '28.03.2021 02:30:00,1234567'],
  ['de', 'datetime', '2021-03-28T00:00:00', '28.03.2021'],
  ['de', 'datetimeoffset', '2025-07-31T22:30:00.123456Z', '01.08.2025 00:30:00,123456'],
  ['de', 'datetimeoffset', '2025-10-26T00:30:00Z', '26.10.2025 02:30 +02:00'],
  ['de', 'datetimeoffset', '2025-07-31T22:30:00-05:00', '31.07.2025 22:30 -05:00'],
  ['de', 'datetimeoffset', '9999-12-31T23:59:59Z', '31.12.9999 23:59:59 +00:00'],
  ['de', 'datetimeoffset', 'infinity', 'infinity'],
])('%s writes the %s %s as %s', (tag, kind, value, inField, displayed = inField) => {
  const { format, display = format } = notation(tag, kind);
  expect([format(value), display(value)]).toEqual([inField, displayed]);
});

test.each([
  ['de', 'decimal', '12,50', '12.50'],
  ['de', 'decimal', '12.50', '12.50'],
  ['de', 'decimal', '1,234', '1.234'],
  ['de', 'decimal', '0.234', '0.234'],
  ['de', 'decimal', ' 1.234,5 ', '1234.5'],
  ['de', 'decimal', '1,234.5', '1234.5'],
  ['de', 'decimal', '1.234.567', '1234567'],
  ['de', 'decimal', ',5', '0.5'],
  ['de', 'decimal', '1.234', ['1234', '1.234']],
  ['fr', 'decimal', '1.234', ['1234', '1.234']],
  ['en-US', 'decimal', '-1,000', ['-1000', '-1.000']],
  ['en-US', 'decimal', '1.000', '1.000'],
  ['de-CH', 'decimal', '1’234.50', '1234.50'],
  ['sv', 'decimal', '−1\u00a0234,5', '-1234.5'],
  ['ar-EG', 'decimal', '\u061c-١٬٢٣٤٫٥', '-1234.5'],
  ['hi', 'decimal', '१२,३४,५६७.५', '1234567.5'],
  ['ja', 'decimal', '１２．５', '12.5'],
  ...['1.2.3', '12 50', '1,23,4', '1.234 567', '5²', '1-', '--1', '.', '-', '12 €', '0x10', '1e'].map((entry) => [
    'de',
    'decimal',
    entry,
    [],
  ]),
  ['de', 'integer', '1.000', '1000'],
  ['de', 'integer', '1,000', ['1', '1000']],
  ['en-US', 'integer', '1.234', ['1234']],
  ['en-US', 'integer', '1.5', []],
  ['en-US', 'bigint', '-9,223,372,036,854,775,808', '-9223372036854775808'],
  ['de', 'date', '3.4.2025', '2025-04-03'],
  ['en-US', 'date', '3/4/2025', '2025-03-04'],
  ['en-GB', 'date', '3/4/2025', '2025-04-03'],
  ['en-US', 'date', '2025-04-03', '2025-04-03'],
  ['ja', 'date', '2025年4月3日', '2025-04-03'],
  ['de', 'date', '03042025', '2025-04-03'],
  ['de', 'date', '20250403', '2025-04-03'],
  ['de', 'date', '20110112', ['0112-11-20', '2011-01-12']],
  ['de', 'date', '31/01/2025', '2025-01-31'],
  ['de', 'date', '03/04/2025', ['2025-04-03', '2025-03-04']],
  ['en-US', 'date', '03.04.2025', ['2025-03-04', '2025-04-03']],
  ['sv', 'date', '03/04/2025', ['2025-04-03', '2025-03-04']],
  ['en-US', 'date', '31/01/2025', ['2025-01-31']],
  ['de', 'date', '31.01.25', ['2025-01-31', '1925-01-31']],
  ['de', 'date', '29.02.00', ['2000-02-29']],
  ...['29.02.2025', '31.01.', '31.01.202', '31.01.20255', '01.01.0000', '2025-31-01', '31.01.2025 10:00'].map(
    (entry) => ['de', 'date', entry, []],
  ),
  ['de', 'time', '2:30', '02:30:00'],
  ['en-US', 'time', '2:30', ['02:30:00', '14:30:00']],
  ['en-US', 'time', '12:30', ['00:30:00', '12:30:00']],
  ['en-US', 'time', '02:30', '02:30:00'],
  ['en-US', 'time', '14:30', '14:30:00'],
  ['en-US', 'time', '12 a.m.', '00:00:00'],
  ['en-US', 'time', '2:30:00.120pm', '14:30:00.12'],
  ['ko', 'time', '14:30Z', '14:30:00+00:00'],
  ...['14:30 pm', '25:00', '24:01', '14:60', '14', '14:3', '2:30 xm'].map((entry) => ['en-US', 'time', entry, []]),
  ['en-US', 'datetime', '2021-03-28T10:30:00.123457', '2021-03-28T10:30:00.123457'],
  ['en-US', 'datetime', '3/28/2021, 10:30', ['2021-03-28T10:30:00', '2021-03-28T22:30:00']],
  ['de', 'datetime', '30.03.2025 02:30', '2025-03-30T02:30:00'],
  ['de', 'datetime', '30.03.2025 02:30 +01:00', []],
  ['de', 'datetime', '30.03.2025 24:00', []],
  ['de', 'datetimeoffset', '31.07.2025', '2025-07-31T00:00:00+02:00'],
  ['de', 'datetimeoffset', '2025-07-31T10:00:00Z', '2025-07-31T10:00:00+00:00'],
  ['de', 'datetimeoffset', '30.03.2025 02:30', []],
  ['de', 'datetimeoffset', '26.10.2025 02:30', ['2025-10-26T02:30:00+02:00', '2025-10-26T02:30:00+01:00']],
])('%s reads the %s "%s" as %j', (tag, kind, entry, meaning) => expect(read(tag, kind, entry)).toEqual(meaning));

const check = (...property) => fc.assert(fc.property(...property), { seed: 14, numRuns: 60 });
const fraction = (length) => fc.stringMatching(new RegExp(`^(\\.[0-9]{0,${length - 1}}[1-9])?$`));
const decimals = fc.stringMatching(/^-?(0|[1-9][0-9]{0,37})(\.[0-9]{1,38})?$/);
const seconds = fc
  .date({ min: new Date('0001-01-01T00:00:00Z'), max: new Date('9999-12-31T23:59:59Z'), noInvalidDate: true })
  .map((date) => date.toISOString().slice(0, 19));
const dateTimes = fc.tuple(seconds, fraction(7)).map((parts) => parts.join(''));

test.each(TAGS)('%s reads back what it writes, with every digit', (tag) => {
  const cases = {
    decimal: decimals,
    date: seconds.map((each) => each.slice(0, 10)),
    time: dateTimes.map((each) => each.slice(11)),
    datetime: dateTimes,
    datetimeoffset: fc.tuple(dateTimes, fc.constantFrom('+00:00', '+01:00', '-09:30')).map((parts) => parts.join('')),
  };
  for (const [kind, values] of Object.entries(cases)) {
    const { format, read } = notation(tag, kind);
    check(values, (value) => expect(read(format(value))).toEqual({ value }));
  }
  const { display, read } = notation(tag, 'decimal');
  check(decimals, (value) => expect(read(display(value))).toEqual({ value }));
});

test.each(ZONES)('an instant shown in %s is read back as the same instant', (zone) => {
  const { format, read } = notation('de', 'datetimeoffset', zone);
  const halfHours = fc.integer({ min: 0, max: 48 * 365 * 3 }).map((n) => Date.UTC(2010, 0) + n * 1_800_000);
  const changes = ['2011-10-30T00:30Z', '2011-10-30T01:30Z', '2011-12-30T10:00Z', '2011-04-02T15:00Z'].map(Date.parse);
  check(fc.oneof(halfHours, fc.constantFrom(...changes)), (instant) => {
    const { value } = read(format(new Date(instant).toISOString().replace('.000', '.000001')));
    expect([Date.parse(value), value.slice(19, 26)]).toEqual([instant, '.000001']);
  });
});
