import { DataTypes, OptimisticLockError, Sequelize } from 'sequelize';
import { expectStatus } from '../support/api.js';
import { addressOf, babelfish, either, engine, useDatabase } from '../support/database.js';
import { strategies, useService } from '../support/service.js';
import { change, create, listed, lockAndSave, remove } from './schema-cases/schema-cases.js';

/** An application's own models. Sequelize makes the tables. */
function defineModels(url) {
  const { username, password, pathname, searchParams } = new URL(url);
  const flag = (name) => searchParams.get(name) === 'true';
  const sequelize = new Sequelize(pathname.slice(1), decodeURIComponent(username), decodeURIComponent(password), {
    ...addressOf(url),
    dialect: engine,
    dialectOptions: either(
      {},
      { options: { encrypt: flag('encrypt'), trustServerCertificate: flag('trustServerCertificate') } },
    ),
    logging: false,
    define: { version: true, paranoid: true },
  });
  const id = () => ({ type: DataTypes.UUID, defaultValue: DataTypes.UUIDV4, primaryKey: true });
  const Order = sequelize.define('Order', { id: id(), title: DataTypes.STRING });
  const Line = sequelize.define('Line', { id: id(), quantity: DataTypes.INTEGER });
  const Product = sequelize.define('Product', { id: id() }, { paranoid: false });
  const Comment = sequelize.define('Comment', {
    body: DataTypes.STRING,
    ownerType: { type: DataTypes.STRING, allowNull: false },
    ownerId: { type: DataTypes.UUID, allowNull: false },
  });
  Order.hasMany(Line, { as: 'lines', foreignKey: { name: 'orderId', allowNull: false } });
  for (const owner of [Order, Product])
    owner.hasMany(Comment, {
      as: 'comments',
      foreignKey: 'ownerId',
      constraints: false,
      scope: { ownerType: owner.name },
    });
  return { sequelize, Order, Line, Product, Comment };
}

const stamps = { version: 'counter', createdAt: 'createdAt', updatedAt: 'updatedAt' };
const withUuid = { maintained: { id: 'uuid', ...stamps } };
const paranoid = { softDelete: 'deletedAt' };
const comments = (ownerType) => ({
  table: 'Comments',
  foreignKey: ['ownerId'],
  where: { ownerType },
  maintained: stamps,
  ...paranoid,
});
const model = {
  entities: {
    orders: {
      table: 'Orders',
      ...withUuid,
      ...paranoid,
      children: { lines: { table: 'Lines', ...withUuid, ...paranoid }, comments: comments('Order') },
    },
    products: { table: 'Products', ...withUuid, children: { comments: comments('Product') } },
  },
};

// Sequelize does not run on Babelfish, which has no sp_helpindex and takes no text for a datetimeoffset.
(babelfish ? describe.skip : describe).each(strategies)('beside Sequelize under %s', (strategy) => {
  const database = useDatabase('SELECT 1');
  let sequelize, Order, Line, Product, Comment;
  beforeAll(async () => {
    ({ sequelize, Order, Line, Product, Comment } = defineModels(database.url));
    database.stops.push(() => sequelize.close());
    await sequelize.sync();
  });
  const api = useService(database, { strategy, model });
  let a, order, line, path;
  beforeEach(async () => {
    a = await api.session('a');
    order = await Order.create({ title: 'first' });
    line = await order.createLine({ quantity: 1 });
    path = `orders/${order.id.toLowerCase()}`;
  });

  test("the ORM's stale copy cannot overwrite a save, and a fresh one can be saved", async () => {
    await expectStatus(200, lockAndSave(a, { path, data: { title: 'saved' } }));
    await expect(order.update({ title: 'stale' })).rejects.toThrow(OptimisticLockError);
    const fresh = await Order.findByPk(order.id);
    expect([fresh.title, fresh.version, fresh.createdAt]).toEqual(['saved', 1, order.createdAt]);
    await fresh.update({ title: 'fresh' });
    expect(await api.data(path)).toMatchObject({ title: 'fresh', version: 2 });
  });

  test("a line's save makes the copies of that line and its order stale, and no other", async () => {
    const other = await order.createLine({ quantity: 2 });
    await expectStatus(200, lockAndSave(a, { path: `${path}/lines/${line.id}`, data: { quantity: 5 } }));
    await expect(line.update({ quantity: 9 })).rejects.toThrow(OptimisticLockError);
    await expect(order.update({ title: 'stale' })).rejects.toThrow(OptimisticLockError);
    expect((await other.update({ quantity: 3 })).version).toBe(1);
  });

  test("saving an entity back unchanged leaves the ORM's copies good", async () => {
    await change(api, path, await api.data(path));
    expect((await order.update({ title: 'second' })).version).toBe(1);
    expect((await line.update({ quantity: 2 })).version).toBe(1);
  });

  test("the service's stale copy cannot overwrite the ORM's write", async () => {
    const { data, version } = await api.read(path);
    await line.update({ quantity: 2 });
    await expectStatus(412, api.put(path, data, version));
    expect((await line.reload()).quantity).toBe(2);
  });

  test('both add to one number at once, and no addition is lost', async () => {
    const linePath = `${path}/lines/${line.id}`;
    async function byOrm() {
      const copy = await Line.findByPk(line.id);
      try {
        return Boolean(await copy.update({ quantity: copy.quantity + 1 }));
      } catch (error) {
        if (error instanceof OptimisticLockError) return false;
        throw error;
      }
    }
    async function byService() {
      const { data, version } = await api.read(linePath);
      const { status } = await api.put(linePath, { quantity: data.quantity + 1 }, version);
      expect([200, 412, 423]).toContain(status);
      return status === 200;
    }
    await Promise.all(
      [byOrm, byService].map(async (add) => {
        for (let added = 0; added < 10;) if (await add()) added++;
      }),
    );
    expect((await line.reload()).get()).toMatchObject({ quantity: 21, version: 20 });
  });

  test('the ORM reads and edits what the service has created', async () => {
    const { data } = await create(api, 'orders', { lines: [{ quantity: 7 }], comments: [{ body: 'new' }] });
    const made = await Order.findByPk(data.id, { include: ['lines', 'comments'] });
    expect(made.toJSON()).toMatchObject({
      version: 0,
      deletedAt: null,
      updatedAt: made.createdAt,
      lines: [{ quantity: 7, version: 0 }],
      comments: [{ body: 'new', ownerType: 'Order', version: 0 }],
    });
    // A time zone's mistake is at least a quarter of an hour.
    expect(Math.abs(made.createdAt - order.createdAt)).toBeLessThan(300_000);
    expect((await made.lines[0].update({ quantity: 8 })).version).toBe(1);
  });

  test('what the ORM has deleted does not exist for the service', async () => {
    await line.destroy();
    expect((await change(api, path, { title: 'edited' })).lines).toEqual([]);
    await (await order.reload()).destroy();
    await expectStatus(404, a.tryLock(path));
    expect(await listed(api, 'orders')).not.toContain(path);
  });

  test('what the service has deleted does not exist for the ORM, which can restore it', async () => {
    const other = await order.createLine({ quantity: 2 });
    await change(api, path, { lines: [{ id: other.id }] });
    expect(await Line.findByPk(line.id)).toBeNull();
    await expect(line.update({ quantity: 9 })).rejects.toThrow(OptimisticLockError);

    await expectStatus(204, remove(api, path));
    expect(await Order.findByPk(order.id)).toBeNull();
    await (await Order.findByPk(order.id, { paranoid: false })).restore();
    expect((await api.data(path)).lines).toMatchObject([{ quantity: 2 }]);
  });

  test('two owners with one key keep their own comments', async () => {
    const product = await Product.create({ id: order.id });
    await order.createComment({ body: 'on the order' });
    await product.createComment({ body: 'on the product' });
    const bodies = (rows) => rows.map(({ body }) => body);
    expect(bodies((await api.data(path)).comments)).toEqual(['on the order']);

    await change(api, path, { comments: [{ body: 'instead' }] });
    expect([bodies(await order.getComments()), bodies(await product.getComments())]).toEqual([
      ['instead'],
      ['on the product'],
    ]);
    await expectStatus(204, remove(api, `products/${product.id}`));
    expect(bodies(await Comment.findAll({ where: { ownerId: order.id } }))).toEqual(['instead']);
  });
});
