// Each of these runs in a child process, since a crash or a hang is the risk.

import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { ROOT, evaluate, node } from '../../support/child.js';

const asynchronous = process.platform === 'win32' ? 'shared' : 'all';
const INFO = "import { runtimeInfo } from 'dml-node'; console.log(JSON.stringify(runtimeInfo()));";

test.serial(
  'a script that only loads the package holds nothing open and loads no dependency',
  async (t) => {
    const source = `require('dml-node'); require('dml-node/lowlevel');
    console.log(process.getActiveResourcesInfo(), Object.keys(require.cache).filter((path) => path.includes('node_modules')));`;
    t.like(await node(['--eval', source]), { code: 0, stdout: '[] []\n' });
  },
);

test.serial('a script that awaits a job lives until it ends, and no longer', async (t) => {
  const source = `import { alloc, crc32cAsync } from 'dml-node'; crc32cAsync(alloc(2 ** 29)).then((value) => console.log(typeof value));`;
  t.deepEqual(await evaluate(source), { code: 0, stdout: 'number\n', stderr: '' });
});

test.serial(
  'the environment caps the threads and the kernels, and nonsense in it is explained',
  async (t) => {
    const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json')));
    const { stdout } = await evaluate(INFO, { env: { DML_THREADS: '1', DML_ISA: 'Portable' } });
    t.deepEqual(JSON.parse(stdout), { version, isa: 'portable', threads: 1, asynchronous });
    for (const env of [{ DML_THREADS: '0' }, { DML_THREADS: 'many' }, { DML_ISA: 'avx3' }]) {
      t.regex(
        (await evaluate(INFO, { env })).stderr,
        new RegExp(`${Object.keys(env)} is "${Object.values(env)}"; unset it, or make it`),
      );
    }
  },
);

(spawnSync('taskset', ['-V']).error ? test.skip : test.serial)(
  'the threads follow CPU affinity',
  (t) => {
    const cpu = readFileSync('/proc/self/status', 'utf8').match(/Cpus_allowed_list:\s*(\d+)/)[1];
    const { stdout } = spawnSync(
      'taskset',
      ['-c', cpu, process.execPath, '--input-type=module', '--eval', INFO],
      { cwd: ROOT },
    );
    t.is(JSON.parse(stdout).threads, 1);
  },
);

test.serial('work on shared memory is asynchronous', async (t) => {
  t.like(await node(['test/scenarios/shared-memory.js']), {
    code: 0,
    stdout: `${JSON.stringify({ asynchronous })}\n`,
  });
});

const IMMUTABLE_FLAG = '--js-immutable-arraybuffer';
const hasImmutableFlag = spawnSync(process.execPath, [IMMUTABLE_FLAG, '--eval', '0']).status === 0;

(hasImmutableFlag ? test.serial : test.skip)(
  'an immutable buffer is a source, and never a destination',
  async (t) => {
    t.deepEqual(await node([IMMUTABLE_FLAG, 'test/scenarios/immutable.js']), {
      code: 0,
      stdout: '',
      stderr: '',
    });
  },
);
