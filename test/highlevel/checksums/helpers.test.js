import { Readable } from 'node:stream';
import { buffer as gather } from 'node:stream/consumers';
import test from 'ava';
import * as dml from 'dml-node';
import {
  Crc32cStream,
  DmlError,
  assertOk,
  crc,
  crc32c,
  crc32cAsync,
  crc32cCombine,
  execute,
  software,
  submit,
} from 'dml-node';
import * as fc from 'fast-check';
import { MiB, detach, noise, slowCrc } from '../../support/data.js';

test('the helpers take strings as UTF-8, any view, and nothing at all', async (t) => {
  for (const sum of [crc32c, crc32cAsync]) {
    t.is(await sum('123456789'), 0xe3069283);
    t.is(await sum('né€'), slowCrc(Buffer.from('6ec3a9e282ac', 'hex')));
    t.is(await sum(new Uint16Array([0x3231]).buffer, 9), slowCrc(Buffer.from('12'), 9));
    t.deepEqual([await sum(''), await sum(new ArrayBuffer(0), 0xffff_ffff)], [0, 0xffff_ffff]);
  }
  t.throws(() => crc32c([1]), { instanceOf: TypeError });
  t.throws(() => crc32c('', -(2 ** 31) - 1), { instanceOf: RangeError });
  await t.throwsAsync(crc32cAsync(null), { instanceOf: TypeError });
});

test('chaining or combining over any split equals one call', (t) => {
  const seeds = fc.oneof(fc.constantFrom(0, 0xffff_ffff), fc.nat(0xffff_ffff));
  const property = fc.property(
    fc.array(fc.uint8Array({ maxLength: 700, size: 'max' })),
    seeds,
    (pieces, seed) => {
      const expected = slowCrc(Buffer.concat(pieces), seed);
      t.is(
        pieces.reduce((value, piece) => crc32c(piece, value), seed),
        expected,
      );
      t.is(
        pieces.reduce((value, piece) => crc32cCombine(value, crc32c(piece), piece.length), seed),
        expected,
      );
    },
  );
  fc.assert(property, { seed: 1 });
});

test('a running value of 0 or 0xFFFFFFFF is carried like any other', (t) => {
  const head = Buffer.alloc(13, 'prefix');
  head.writeUInt32LE(~crc32c(head.subarray(0, 9)) >>> 0, 9);
  t.is(crc32c(head), 0xffff_ffff);
  t.is(crc32c('tail', crc32c(head)), slowCrc(Buffer.concat([head, Buffer.from('tail')])));
  t.is(crc32c(Buffer.alloc(4, 0xff)), 0xffff_ffff);
  t.is(crc32c('tail', 0), slowCrc(Buffer.from('tail')));
});

test('combining is right for lengths above 4 GiB', (t) => {
  const zeros = Buffer.alloc(64 * MiB);
  const after = (seed) => Array.from({ length: 65 }).reduce((value) => crc32c(zeros, value), seed);
  const [first, length] = [crc32c('head'), 65 * zeros.length];
  t.deepEqual(
    [crc32cCombine(first, after(0), length), crc32cCombine(first, after(0), BigInt(length))],
    [after(first), after(first)],
  );
  t.throws(() => crc32cCombine(0, 0, 2n ** 64n), { instanceOf: RangeError });
});

test('the stream passes its input through and sums it', async (t) => {
  const pieces = [Buffer.from('abc'), noise(2 * MiB), Buffer.alloc(0), noise(5)];
  const stream = new Crc32cStream({ seed: 7 });
  const output = await gather(Readable.from([...pieces, 'é']).pipe(stream));
  t.true(output.equals(Buffer.concat([...pieces, Buffer.from('é')])));
  t.is(stream.value, slowCrc(output, 7));
  t.throws(() => new Crc32cStream({ objectMode: true }), { instanceOf: TypeError });
});

test('assertOk passes a success and throws a failure', (t) => {
  t.is(assertOk(execute(software, crc, Buffer.from('123456789'))).crcValue, 0xe3069283);
  const failure = execute(software, crc, Buffer.alloc(0));
  const error = t.throws(() => assertOk(failure), {
    instanceOf: DmlError,
    name: 'DmlError',
    code: 'bad_size',
    message: failure.message,
  });
  t.is(error.result, failure);
  t.throws(() => assertOk(submit(software, crc, Buffer.alloc(1))), {
    instanceOf: TypeError,
    message: /await/,
  });
});

test('no helper takes memory that is gone for empty input', async (t) => {
  const [gone, shrunk] = [new ArrayBuffer(16), new ArrayBuffer(16, { maxByteLength: 16 })];
  const views = [gone, shrunk].flatMap((buffer) => [
    Buffer.from(buffer, 8, 8),
    new DataView(buffer, 8, 8),
  ]);
  detach(gone);
  shrunk.resize(4);
  const helpers = [
    crc32c,
    dml.crc64nvme,
    crc32cAsync,
    dml.crc64nvmeAsync,
    (view) => dml.createHash('crc32c').update(view),
    (view) => new dml.s3Checksums.CRC64NVME().update(view),
    (view) => dml.gcsCrc32c().update(view),
    (view) => dml.createPatch(view, view),
    async (view) =>
      dml.applyPatch(view, await dml.createPatch(new ArrayBuffer(0), new ArrayBuffer(0))),
  ];
  const expected = { instanceOf: TypeError, message: /transferred before it was read/ };
  for (const helper of helpers)
    for (const view of [...views, gone]) await t.throwsAsync(async () => helper(view), expected);
  await t.throwsAsync(gather(new Crc32cStream().end(views[0])), expected);
});
