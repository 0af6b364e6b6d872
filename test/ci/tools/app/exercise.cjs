// What a program does with the package under each tool. It needs the binary, the threads and zod.

module.exports = async function exercise(dml, lowLevel) {
  const data = Buffer.alloc(8 * 1024 * 1024, 'data');
  const platform = dml.Platform.emulate({ sockets: 2 });
  platform.pause();
  const handler = dml.submit(dml.hardware.on(platform), dml.crc, data);
  const waited = !handler.isFinished();
  platform.resume();
  const sums = [(await handler).crcValue, await dml.crc32cAsync(new Uint8Array(data))];
  platform.close();
  return [
    dml.crc32c('123456789').toString(16),
    waited && sums.every((sum) => sum === dml.crc32c(data)) ? 'asynchronous' : 'wrong',
    dml.Platform === lowLevel.Platform ? 'one instance' : 'two instances',
  ].join(', ');
};
