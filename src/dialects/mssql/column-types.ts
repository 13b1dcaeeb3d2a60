import type { CatalogueColumn, ColumnSql } from '../../model/catalogue.js';
import type { Codec } from '../../model/values/codec.js';
import { jsonDocumentCodec } from '../../model/values/json.js';
import { decimalCodec, floatCodec, integerCodec, signedRange } from '../../model/values/numbers.js';
import { dateCodec, dateTimeCodec, timeCodec } from '../../model/values/temporal.js';
import { binaryCodec, booleanCodec, opaqueCodec, textCodec, uuidCodec } from '../../model/values/text.js';
import { literal, quote } from './quote.js';

/** A column's system type, as sys.columns gives it. */
export interface SystemType {
  name: string;
  /** In bytes; -1 for `max`. */
  maxLength: number;
  precision: number;
  scale: number;
  collation: string | null;
}

interface Mapping extends Partial<Pick<ColumnSql, 'read' | 'write' | 'trial'>> {
  codec: Codec;
  /** As it would be declared. Default: the type's name. */
  type?: string;
  readOnly?: boolean;
  comparable?: boolean;
}

// The driver reads decimals and money as doubles and times as JavaScript dates, so they are selected as text.
const asText = (value: string): string => `CAST(${value} AS varchar(50))`;
const asIsoText = (value: string): string => `CONVERT(varchar(40), ${value}, 121)`;
const asLongText = (value: string): string => `CAST(${value} AS nvarchar(max))`;

/** Up to this length no encoding needs more than the 8,000 bytes of a type without `max`, which seeks better. */
const LONGEST_SHORT_COLUMN = 2000;

function text({ name, maxLength }: SystemType, collate: string): Mapping {
  const unicode = name.startsWith('n');
  const legacy = name.endsWith('text');
  const length = legacy || maxLength < 0 ? undefined : maxLength / (unicode ? 2 : 1);
  const long = length === undefined || length > LONGEST_SHORT_COLUMN;
  const target = unicode ? `nvarchar(${long ? 'max' : 4000})` : `varchar(${long ? 'max' : 8000})`;
  // The collation goes first, since it chooses the code page. CAST keeps it, and an expression may have only one.
  const write = (value: string): string => `CAST(${value}${collate} AS ${target})`;
  return {
    codec: textCodec({
      maxLength: length,
      unit: 'utf16',
      allowsNul: true,
      padded: name === 'char' || name === 'nchar',
      // A code page turns a character that it lacks into a similar one or a question mark, without an error.
      needsDatabaseCheck: unicode ? undefined : (value) => /[^\p{ASCII}]/u.test(value),
    }),
    type: legacy ? name : `${name}(${length ?? 'max'})`,
    comparable: !legacy,
    // The server knows its own code pages best.
    ...((legacy || !unicode) && { read: (value) => `CAST(${value} AS nvarchar(${long ? 'max' : 4000}))` }),
    write,
    trial: (value) => [write(value), asLongText(value)],
  };
}

function binary({ name, maxLength }: SystemType): Mapping {
  const length = name === 'image' || maxLength < 0 ? undefined : maxLength;
  const rowVersion = name === 'timestamp' || name === 'rowversion';
  return {
    codec: binaryCodec({ prefix: '', maxBytes: length, fixed: name === 'binary' }),
    type: rowVersion || name === 'image' ? name : `${name}(${length ?? 'max'})`,
    readOnly: rowVersion,
    comparable: !rowVersion && name !== 'image',
    write: (value) => `CONVERT(varbinary(${length ?? 'max'}), ${value}, 2)`,
  };
}

function mappingOf(system: SystemType, collate: string): Mapping {
  const { name, precision, scale } = system;
  const scaled = `${name}(${scale})`;
  switch (name) {
    case 'bit':
      return { codec: booleanCodec('1', '0') };
    case 'tinyint':
      return { codec: integerCodec([0n, 255n]) };
    case 'smallint':
      return { codec: integerCodec(signedRange(16)) };
    case 'int':
      return { codec: integerCodec(signedRange(32)) };
    case 'bigint':
      return { codec: integerCodec(signedRange(64)) };
    case 'decimal':
    case 'numeric':
      return { codec: decimalCodec({ precision, scale }), type: `${name}(${precision}, ${scale})`, read: asText };
    case 'money':
    case 'smallmoney':
      return {
        codec: decimalCodec({ precision: 19, scale: 4, range: signedRange(name === 'money' ? 64 : 32) }),
        // Money's own text has two decimals.
        read: (value) => asText(`CAST(${value} AS decimal(19, 4))`),
      };
    case 'float':
    case 'real':
      return { codec: floatCodec({ bits: name === 'real' ? 32 : 64, fullRange: false }), comparable: false };
    case 'uniqueidentifier':
      return { codec: uuidCodec('upper'), read: asText };
    case 'date':
      return { codec: dateCodec({ precision: 0 }), read: asIsoText };
    case 'time':
      return { codec: timeCodec({ precision: scale }), type: scaled, read: asIsoText };
    case 'datetime2':
      return { codec: dateTimeCodec({ precision: scale }), type: scaled, read: asIsoText };
    case 'datetimeoffset':
      return { codec: dateTimeCodec({ precision: scale, zone: 'offset' }), type: scaled, read: asIsoText };
    case 'datetime': {
      const rounds = (time: string): string | undefined =>
        /\.\d\d[^37]$/.test(time)
          ? 'must have milliseconds that end in 0, 3 or 7, as a datetime column keeps them'
          : undefined;
      return { codec: dateTimeCodec({ precision: 3, range: ['1753-01-01', '9999-12-31'], rounds }), read: asIsoText };
    }
    case 'smalldatetime': {
      const rounds = (time: string): string | undefined =>
        time.endsWith(':00') ? undefined : 'must be a whole minute';
      return { codec: dateTimeCodec({ precision: 0, range: ['1900-01-01', '2079-06-06'], rounds }), read: asIsoText };
    }
    case 'char':
    case 'varchar':
    case 'text':
    case 'nchar':
    case 'nvarchar':
    case 'ntext':
      return text(system, collate);
    case 'binary':
    case 'varbinary':
    case 'image':
    case 'timestamp':
    case 'rowversion':
      return binary(system);
    case 'xml':
      return {
        codec: opaqueCodec(() => true),
        comparable: false,
        // Style 1 keeps white space between elements.
        read: (value) => `CONVERT(nvarchar(max), ${value}, 1)`,
        write: (value) => `CONVERT(xml, ${value}, 1)`,
        trial: (value) => [`CASE WHEN TRY_CAST(${value} AS xml) IS NULL THEN 0 ELSE 1 END`, '1'],
      };
    case 'json':
      return {
        codec: jsonDocumentCodec,
        comparable: false,
        read: asLongText,
        trial: (value) => [asLongText(`TRY_CAST(${value} AS json)`), value],
      };
    default:
      // The text of sql_variant or geography leaves out the base type or the reference system, and vector's rounds.
      return { codec: opaqueCodec(), readOnly: true, comparable: false, read: asLongText };
  }
}

export function describeType(
  name: string,
  system: SystemType,
): Pick<CatalogueColumn, 'typeName' | 'codec' | 'sql' | 'usableInKey' | 'writable'> {
  // A collation's name cannot be quoted.
  const collate = system.collation && /^\w+$/.test(system.collation) ? ` COLLATE ${system.collation}` : '';
  const { codec, type = system.name, readOnly, comparable = true, ...forms } = mappingOf(system, collate);
  const write = forms.write ?? ((value: string): string => `CAST(${value} AS ${type})`);
  return {
    typeName: type,
    codec,
    usableInKey: comparable,
    writable: !readOnly,
    sql: {
      name: quote(name),
      type,
      collate,
      read: (value) => value,
      write,
      constant: (text) => write(literal(text)),
      compare: (value, operator, other) => `${value} ${operator} ${other}`,
      operand: (value) => value,
      nullTest: (value, isNull) => `${value} IS ${isNull ? '' : 'NOT '}NULL`,
      now: `CAST(SYSUTCDATETIME() AS ${type})`,
      trial: (value) => [value, value],
      ...forms,
    },
  };
}
