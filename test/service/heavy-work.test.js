import { heavyStep, letOthersIn } from '../../dist/support/heavy-work.js';

test('heavy steps run in order, each in a turn of its own, and nothing waits once they are over', async () => {
  expect(letOthersIn()).toBeUndefined();
  const order = [];
  const step = async (name) => {
    await heavyStep();
    order.push(name);
    setImmediate(() => order.push('others'));
  };
  await Promise.all([step('first'), step('second')]);
  await letOthersIn();
  expect(order).toEqual(['first', 'others', 'second', 'others']);
  await new Promise(setImmediate);
  expect(letOthersIn()).toBeUndefined();
});
