// The helpers of both checksums: values, sources and hashes.

import { getEventListeners } from 'node:events';
import { createReadStream, openAsBlob, truncateSync } from 'node:fs';
import { PassThrough, Readable } from 'node:stream';
import { buffer as gather } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import * as dml from 'dml-node';
import { GiB, MiB, detach, noise, slowCrc, slowCrc64 } from '../../support/data.js';
import { turnsDuring } from '../../support/event-loop.js';
import { fixture, scratchFile } from '../../support/files.js';
import { onLinux } from '../../support/where.js';

const { DmlError, crc32c, crc32cAsync, crc32cCombine, crc64nvme, createHash } = dml;

test('CRC-64/NVME gives the examples of the NVM Command Set Specification', (t) => {
  const page = (byteAt) => Uint8Array.from({ length: 4096 }, (_, at) => byteAt(at));
  t.deepEqual(
    [() => 0, () => 255, (at) => at, (at) => ~at].map((byteAt) => crc64nvme(page(byteAt))),
    [0x6482d367eb22b64en, 0xc0ddba7302eca3acn, 0x3e729f5f6750449cn, 0x9a2df64b8e9e517en],
  );
});

test('CRC-64/NVME gives the values that were recorded from aws-crt', async (t) => {
  const { cases } = fixture('crc64nvme-aws-crt');
  t.true(cases.length > 20);
  for (const { length, seed, crc } of cases) {
    const [data, start, expected] = [noise(length), BigInt(seed), BigInt(crc)];
    t.is(crc64nvme(data, start), expected);
    t.is(await dml.crc64nvmeAsync(data, start), expected);
    t.is(dml.crc64nvmeCombine(start, crc64nvme(data), length), expected);
    t.is(slowCrc64(data, start), expected);
  }
});

test('a CRC-32C may be held as a signed number', async (t) => {
  const [first, second] = [-163_908_370, crc32c('56789') | 0];
  t.is(crc32c('56789', first), 0xe3069283);
  t.is(await crc32cAsync('56789', first), 0xe3069283);
  t.is(await crc32cAsync(noise(MiB), { seed: -1 }), slowCrc(noise(MiB), -1));
  t.is(crc32cCombine(first, second, 5), 0xe3069283);
  t.is(crc32cCombine(0, first, 4), 0xf63af4ee);
  t.deepEqual(
    [crc32c('', -1), new dml.Crc32cStream({ seed: -1 }).value],
    [2 ** 32 - 1, 2 ** 32 - 1],
  );
  for (const wrong of [-(2 ** 31) - 1, 2 ** 32, 0.5, Number.NaN]) {
    t.throws(() => crc32c('a', wrong), { instanceOf: RangeError });
    t.throws(() => crc32cCombine(wrong, 0, 1), { instanceOf: RangeError });
  }
});

test('a seed of CRC-64/NVME is a bigint of 64 bits', async (t) => {
  for (const data of ['', 'a', new ArrayBuffer(1)]) {
    t.throws(() => crc64nvme(data, 0), { instanceOf: TypeError, message: /bigint/ });
    t.throws(() => crc64nvme(data, -1n), { instanceOf: RangeError });
    await t.throwsAsync(dml.crc64nvmeAsync(data, 0), { instanceOf: TypeError, message: /bigint/ });
    await t.throwsAsync(dml.crc64nvmeAsync(data, 2n ** 64n), { instanceOf: RangeError });
  }
});

const DATA = noise(3 * MiB + 5);
const CHUNKS = [0, 0, 7, MiB, MiB + 1].map((start, index, starts) =>
  DATA.subarray(start, starts[index + 1]),
);

const SOURCES = {
  'an ArrayBuffer': () => new Uint8Array(DATA).buffer,
  'a Blob': () => new Blob(CHUNKS),
  'a Blob of a file': (t) => openAsBlob(scratchFile(t, 'data', DATA)),
  'a file stream': (t) => createReadStream(scratchFile(t, 'data', DATA)),
  'a web stream': () => new Blob(CHUNKS).stream(),
  'an array of views and Blobs': () => CHUNKS.map((each, at) => (at % 2 ? new Blob([each]) : each)),
  'a generator that reuses its buffer': function* () {
    const reused = Buffer.alloc(DATA.length);
    for (const chunk of CHUNKS) yield reused.subarray(0, chunk.copy(reused));
  },
  'an async generator': async function* () {
    yield* CHUNKS;
  },
};

for (const [name, Stream, slow, seed] of [
  ['crc32c', dml.Crc32cStream, slowCrc, 7],
  ['crc64nvme', dml.Crc64NvmeStream, slowCrc64, 2n ** 63n + 7n],
]) {
  const [sum, sumAsync] = [dml[name], dml[`${name}Async`]];
  const expected = slow(DATA, seed);

  for (const [kind, make] of Object.entries(SOURCES)) {
    test(`${name}Async takes ${kind}`, async (t) => {
      const { signal } = new AbortController();
      t.is(await sumAsync(await make(t), seed), expected);
      t.is(await sumAsync(await make(t), { seed, signal }), expected);
      t.deepEqual(getEventListeners(signal, 'abort'), []);
    });
  }

  test(`${name}Async refuses a source that has been read, or is being read`, async (t) => {
    const refusal = { instanceOf: TypeError, message: /only once/ };
    for (const kind of ['a file stream', 'a web stream', 'an async generator']) {
      const [source, spent] = [SOURCES[kind](t), SOURCES[kind](t)];
      const first = sumAsync(source, seed);
      await t.throwsAsync(sumAsync(source), refusal);
      t.is(await first, expected);
      await t.throwsAsync(sumAsync(source), refusal);
      await gather(spent);
      if (kind.endsWith('stream')) await t.throwsAsync(sumAsync(spent), refusal);
    }
  });

  test(`${name}Async does not ignore a signal in the wrong place`, async (t) => {
    const signal = AbortSignal.abort();
    for (const args of [[signal], [seed, signal], [seed, { signal }]])
      await t.throwsAsync(sumAsync('', ...args), { instanceOf: TypeError, message: /signal }/ });
  });

  test(`${name} takes every kind of view, strings, and nothing at all`, async (t) => {
    const { buffer } = new Uint8Array(DATA.subarray(0, 16));
    for (const view of [buffer, new DataView(buffer), new Float32Array(buffer)])
      t.is(sum(view, seed), slow(DATA.subarray(0, 16), seed));
    t.is(sum(DATA, seed), expected);
    t.is(sum('né€😀\ud800'), slow(Buffer.from('6ec3a9e282acf09f9880efbfbd', 'hex')));
    t.is(sum('', seed), seed);
    for (const nothing of ['', [], [''], new Blob([]), Readable.from([]), new ArrayBuffer(0)])
      t.is(await sumAsync(nothing, seed), seed);
  });

  test(`${name} takes strings of any length, whichever way it encodes them`, (t) => {
    for (const length of [1, 2, 31, 32, 33, 21_844, 21_845, 21_846, 65_537]) {
      for (const character of ['a', '\x7f', '\x80', 'é', 'ā', '€', '\ud800']) {
        for (const text of [character.repeat(length), 'b'.repeat(length - 1) + character])
          t.is(sum(text, seed), sum(Buffer.from(text), seed));
      }
    }
  });

  test(`${name}Async never parts the halves of a character`, async (t) => {
    for (const text of ['😀'.repeat(200_000), `a${'😀'.repeat(200_000)}`, '\ud800'.repeat(200_000)])
      t.is(await sumAsync(text), slow(Buffer.from(text)));
  });

  test(`the stream of ${name} passes its input through and sums it`, async (t) => {
    const stream = new Stream({ seed });
    t.true(DATA.equals(await gather(Readable.from(CHUNKS).pipe(stream))));
    t.is(stream.value, expected);
  });

  test(`a hash of ${name} chains, and can be read, copied and reset`, (t) => {
    const hex = (text) =>
      slow(Buffer.from(text))
        .toString(16)
        .padStart(name === 'crc32c' ? 8 : 16, '0');
    const hash = createHash(name).update('12').update(Buffer.from('3')).update('34', 'hex');
    t.is(hash.digest('hex'), hex('1234'));
    const copy = hash.copy();
    t.deepEqual(hash.update('').update('56789').digest(), Buffer.from(hex('123456789'), 'hex'));
    t.is(hash.digest('base64'), hash.digest().toString('base64'));
    t.is(copy.update('x').digest('hex'), hex('1234x'));
    t.is(hash.reset().digest('hex'), hex(''));
    t.throws(() => hash.digest('utf8'), { instanceOf: TypeError, message: /'hex', 'base64'/ });
    t.throws(() => hash.update(5), { instanceOf: TypeError });
  });
}

test('createHash names the algorithms that it has', (t) => {
  for (const name of ['crc32', 'constructor', undefined])
    t.throws(() => createHash(name), { instanceOf: TypeError, message: /'crc32c' or 'crc64nvme'/ });
});

onLinux(
  'a Blob of a file above 4 GiB is read beyond the size that Node gives for it',
  async (t) => {
    const path = scratchFile(t, 'sparse', '');
    truncateSync(path, 4 * GiB + 2 * MiB);
    const blob = new Blob([await openAsBlob(path)]);
    // Reading all of it would take too long. Slices would be done after 2 MiB.
    const streamed = new Error('it was streamed');
    blob.stream = () => new ReadableStream({ pull: (controller) => controller.error(streamed) });
    await t.throwsAsync(crc32cAsync(blob), { is: streamed });
  },
);

test('a chunk that is transferred before its turn is an error, and an empty one is not', async (t) => {
  const chunks = [noise(8), new Uint8Array(0), new Uint8Array(8)];
  t.is(await crc32cAsync(chunks), slowCrc(Buffer.concat(chunks)));
  const promise = crc32cAsync(chunks);
  detach(chunks[2].buffer);
  await t.throwsAsync(promise, { instanceOf: TypeError, message: /transferred before/ });
});

test('a chunk of any kind whose buffer shrinks before its turn is an error', async (t) => {
  for (const Kind of [Uint8Array, BigUint64Array, DataView]) {
    const buffer = new ArrayBuffer(16, { maxByteLength: 16 });
    t.is(await crc32cAsync([new Kind(buffer, 8, 0), new ArrayBuffer(0)]), 0);
    const promise = crc32cAsync(['first', new Kind(buffer, 8, 1)]);
    buffer.resize(8);
    await t.throwsAsync(promise, { message: /shrank/ });
  }
});

test('a web stream that was locked can be read once it is not', async (t) => {
  const { body } = new Response('abc');
  const reader = body.getReader();
  await t.throwsAsync(crc32cAsync(body), { message: /locked/ });
  reader.releaseLock();
  t.is(await crc32cAsync(body), slowCrc(Buffer.from('abc')));
});

test('a view may be transferred as soon as the call has returned', async (t) => {
  const data = new Uint8Array(DATA);
  const pending = crc32cAsync(data);
  detach(data.buffer);
  t.is(await pending, slowCrc(DATA));
});

test('what is no source is refused, and a source with a wrong chunk is stopped', async (t) => {
  const stream = Readable.from(['a', 5, 'b']);
  for (const [args, message] of [
    [[{}], /^source must be/],
    [[Promise.resolve('a')], /await it first/],
    [[[1, 2]], /each chunk must be .* number/],
    [[stream], /each chunk must be/],
    [['a', { sead: 1 }], /no key "sead"/],
    [['a', { signal: true }], /^signal must be/],
    [['a', null], /^seed must be/],
  ])
    await t.throwsAsync(crc32cAsync(...args), { instanceOf: TypeError, message });
  t.true(stream.destroyed);
});

test('a source that fails or is cut short rejects with its own error', async (t) => {
  await t.throwsAsync(crc32cAsync(createReadStream('missing')), { code: 'ENOENT' });
  const failure = new Error('the line dropped');
  const web = new ReadableStream({ pull: (controller) => controller.error(failure) });
  await t.throwsAsync(crc32cAsync(web), { is: failure });
  const stream = new PassThrough();
  const pending = crc32cAsync(stream);
  stream.write('a', () => stream.destroy());
  await t.throwsAsync(pending, { code: 'ERR_STREAM_PREMATURE_CLOSE' });
});

test('a signal ends the wait for a source that is stalled or endless, and stops it', async (t) => {
  const stopped = [];
  function* endless() {
    try {
      for (;;) yield '';
    } finally {
      stopped.push('generator');
    }
  }
  const controller = new AbortController();
  const { signal } = controller;
  const stream = new PassThrough();
  const web = new ReadableStream({ cancel: () => stopped.push('web') });
  const sums = [stream, web, endless()].map((source) => crc32cAsync(source, { signal }));
  await nextTurn();
  controller.abort('enough');
  const late = ['a', '', noise(MiB), [], createReadStream('missing')];
  sums.push(...late.map((source) => crc32cAsync(source, { signal })));
  for (const { reason } of await Promise.allSettled(sums)) {
    t.true(reason instanceof DmlError);
    t.like(reason, { code: 'execution_failed', cause: 'enough' });
  }
  t.deepEqual(
    [stream.destroyed, web.locked, stopped.toSorted()],
    [true, false, ['generator', 'web']],
  );
});

test.serial(
  'the event loop turns during a long string, a large Blob and many chunks',
  async (t) => {
    const large = Buffer.alloc(128 * MiB, 'text');
    for (const source of [large.latin1Slice(), new Blob([large]), Array(200_000).fill('a')])
      t.true((await turnsDuring(() => crc32cAsync(source))) >= 3);
  },
);
