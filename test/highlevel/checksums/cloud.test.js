// The real clients of S3 and Google Cloud Storage. S3's talks only to a mock on 127.0.0.1.

import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer as gather } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import * as S3 from '@aws-sdk/client-s3';
import { CRC32C, HashStreamValidator } from '@google-cloud/storage';
import test from 'ava';
import { crc32c, gcsCrc32c, s3Checksums } from 'dml-node';
import { ROOT, node } from '../../support/child.js';
import { MiB, noise, slowCrc, slowCrc64 } from '../../support/data.js';

// Nothing may be looked up: no instance metadata, and none of the user's own settings.
Object.assign(process.env, {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_CONFIG_FILE: join(ROOT, 'test/fixtures/no-such-file'),
  AWS_SHARED_CREDENTIALS_FILE: join(ROOT, 'test/fixtures/no-such-file'),
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
  METADATA_SERVER_DETECTION: 'none',
});

const DATA = noise(MiB + 3);
const base64 = (value, digits) =>
  Buffer.from(value.toString(16).padStart(digits, '0'), 'hex').toString('base64');
const EXPECTED = {
  CRC32C: (data) => base64(slowCrc(data), 8),
  CRC64NVME: (data) => base64(slowCrc64(data), 16),
};

/** The data and the trailing header of a body in the `aws-chunked` encoding. */
function unchunk(body) {
  const chunks = [];
  for (let at = 0; ;) {
    const start = body.indexOf('\r\n', at) + 2;
    const size = Number.parseInt(body.toString('latin1', at, start), 16);
    if (size === 0)
      return [Buffer.concat(chunks), body.toString('latin1', start).trim().split(':')];
    chunks.push(body.subarray(start, start + size));
    at = start + size + 2;
  }
}

/** A client, what its server was sent, and how many checksums it has taken from this package. */
async function mockS3(t, algorithm) {
  const header = `x-amz-checksum-${algorithm.toLowerCase()}`;
  const seen = { uploads: [], digests: 0 };
  const server = createServer(async (request, response) => {
    const body = await gather(request);
    const { pathname, searchParams } = new URL(request.url, 'http://127.0.0.1');
    if (request.method === 'PUT') {
      const isChunked = request.headers['content-encoding'] === 'aws-chunked';
      const [data, [name, sum]] = isChunked
        ? unchunk(body)
        : [body, [header, request.headers[header]]];
      const isSound = name === header && sum === EXPECTED[algorithm](data);
      if (isSound) seen.uploads.push(data);
      response.writeHead(isSound ? 200 : 400, { etag: '"tag"', [header]: sum ?? '' }).end();
    } else if (request.method === 'GET') {
      const sum = EXPECTED[algorithm](pathname.endsWith('damaged') ? DATA.subarray(1) : DATA);
      response.writeHead(200, { [header]: sum }).end(DATA);
    } else if (searchParams.has('uploads')) {
      response.end(
        '<InitiateMultipartUploadResult><UploadId>1</UploadId></InitiateMultipartUploadResult>',
      );
    } else {
      seen.completion = body.toString();
      response.end('<CompleteMultipartUploadResult><Key>k</Key></CompleteMultipartUploadResult>');
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  // The SDK has slower checksums of its own, with which these tests would pass too.
  class Counted extends s3Checksums[algorithm] {
    digest() {
      seen.digests++;
      return super.digest();
    }
  }
  const client = new S3.S3Client({
    endpoint: `http://127.0.0.1:${server.address().port}`,
    forcePathStyle: true,
    region: 'us-east-1',
    defaultsMode: 'standard',
    credentials: { accessKeyId: 'dummy', secretAccessKey: 'dummy' },
    maxAttempts: 1,
    checksumAlgorithms: { ...s3Checksums, [algorithm]: Counted },
  });
  t.teardown(() => {
    client.destroy();
    server.close();
  });
  const send = (name, input) =>
    client.send(new S3[`${name}Command`]({ Bucket: 'bucket', Key: 'k', ...input }));
  return { send, seen };
}

for (const ChecksumAlgorithm of ['CRC32C', 'CRC64NVME']) {
  const field = `Checksum${ChecksumAlgorithm}`;

  test(`S3 takes a put and a streamed put with our ${ChecksumAlgorithm}`, async (t) => {
    const { send, seen } = await mockS3(t, ChecksumAlgorithm);
    for (const Body of [DATA, 'né€', Buffer.alloc(0)])
      await send('PutObject', { Body, ChecksumAlgorithm });
    const Body = Readable.from([DATA.subarray(0, 70_000), DATA.subarray(70_000)]);
    await send('PutObject', { Body, ContentLength: DATA.length, ChecksumAlgorithm });
    t.true(Buffer.concat(seen.uploads).equals(Buffer.concat([DATA, Buffer.from('né€'), DATA])));
    t.is(seen.digests, 4);
  });

  test(`S3 takes a multipart upload with our ${ChecksumAlgorithm}`, async (t) => {
    const { send, seen } = await mockS3(t, ChecksumAlgorithm);
    const { UploadId } = await send('CreateMultipartUpload', { ChecksumAlgorithm });
    const bodies = [DATA.subarray(0, MiB), DATA.subarray(MiB)];
    const Parts = [];
    for (const [index, Body] of bodies.entries()) {
      const PartNumber = index + 1;
      const part = await send('UploadPart', { UploadId, PartNumber, Body, ChecksumAlgorithm });
      Parts.push({ PartNumber, ETag: part.ETag, [field]: part[field] });
    }
    await send('CompleteMultipartUpload', { UploadId, MultipartUpload: { Parts } });
    t.true(Buffer.concat(seen.uploads).equals(DATA));
    for (const body of bodies) t.true(seen.completion.includes(EXPECTED[ChecksumAlgorithm](body)));
    t.is(seen.digests, 2);
  });

  test(`a get from S3 is verified with our ${ChecksumAlgorithm}`, async (t) => {
    const { send, seen } = await mockS3(t, ChecksumAlgorithm);
    const get = async (Key) =>
      gather((await send('GetObject', { Key, ChecksumMode: 'ENABLED' })).Body);
    t.true(DATA.equals(await get('sound')));
    await t.throwsAsync(get('damaged'), { message: /Checksum mismatch/ });
    t.is(seen.digests, 2);
  });

  test(`the ${ChecksumAlgorithm} for S3 can be reset`, async (t) => {
    const checksum = new s3Checksums[ChecksumAlgorithm]();
    checksum.update('forgotten');
    checksum.reset();
    checksum.update(DATA);
    t.is(
      Buffer.from(await checksum.digest()).toString('base64'),
      EXPECTED[ChecksumAlgorithm](DATA),
    );
  });
}

test("Google's validator accepts sound data and refuses damaged data", async (t) => {
  const theirs = new CRC32C();
  theirs.update(DATA);
  const validate = async (data) => {
    const options = { crc32c: true, crc32cGenerator: gcsCrc32c, crc32cExpected: String(theirs) };
    const validator = new HashStreamValidator(options);
    await pipeline(Readable.from([data.subarray(0, 9), data.subarray(9)]), validator.resume());
    return validator.crc32c;
  };
  t.is(await validate(DATA), String(theirs));
  await t.throwsAsync(validate(DATA.subarray(1)), { code: 'CONTENT_DOWNLOAD_MISMATCH' });
  t.is(crc32c('more', theirs.valueOf()), slowCrc(Buffer.concat([DATA, Buffer.from('more')])));
});

test("the snippets of the docs type-check against both clients' declarations", async (t) => {
  const page = readFileSync(join(ROOT, 'docs/checksums.md'), 'utf8');
  const snippets = [...page.matchAll(/^```ts\n([^]*?)^```/gm)].map(([, snippet]) => snippet);
  const compiled = readFileSync(join(ROOT, 'test/fixtures/cloud.ts'), 'utf8');
  t.deepEqual(
    snippets.map((snippet) => compiled.includes(snippet)),
    [true, true],
  );
  const options =
    '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2023 --types node';
  t.deepEqual(
    await node([
      'node_modules/typescript/bin/tsc',
      ...options.split(' '),
      'test/fixtures/cloud.ts',
    ]),
    { code: 0, stdout: '', stderr: '' },
  );
});
