import assert from 'node:assert/strict';

/**
 * Runs a test that was written for tape, with the part of its interface that abstract-level's suite uses.
 * As in tape, a failed assertion does not throw, so that a test's own `catch` cannot hide it. Resolves to
 * the number of assertions.
 */
export async function runTapeTest(body): Promise<number> {
  const failures: unknown[] = [];
  let end: (value?: unknown) => void;
  const ended = new Promise((resolve) => {
    end = resolve;
  });
  let planned: number | undefined;
  let made = 0;
  const counted =
    (check) =>
    (...args) => {
      try {
        check(...args);
      } catch (error) {
        failures.push(error);
      }
      if (++made === planned) end();
    };

  const result = body({
    plan: (count) => {
      planned = count;
    },
    end,
    pass: counted(() => {}),
    fail: counted(assert.fail),
    ok: counted(assert.ok),
    is: counted(assert.equal),
    isNot: counted(assert.notEqual),
    same: counted(assert.deepEqual),
    throws: counted(assert.throws),
    doesNotThrow: counted(assert.doesNotThrow),
  });
  await (typeof result?.then === 'function' ? result : ended);
  // Assertions that come late count against the plan too.
  await new Promise(setImmediate);
  if (failures.length > 0) throw failures[0];
  assert.equal(made, planned ?? made, `it planned ${planned} assertions and made ${made}`);
  return made;
}
