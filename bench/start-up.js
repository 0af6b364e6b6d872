// The benchmark times this program with and without its argument.
if (process.argv[2]) await import('../dist/index.js');
