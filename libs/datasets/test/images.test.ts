import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { listFiles, packFiles } from '@shiftwork/archives';
import { mapValues, range } from '@shiftwork/util';
import { zipSync } from 'fflate';
import sharp from 'sharp';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { temporaryFolder } from '../../../test/support/folders';
import { atImageSize, concatenate, labelsOf, packedOf, subset, transformRows } from '../src';
import {
  arraysOf,
  asBytes,
  collection,
  fileWith,
  fixture,
  load,
  namesOf,
  refusal,
  valuesOf,
} from './support';

const PHOTOS = collection('photos');
const PNG = readFileSync(collection('photos/cat/b-grey.png'));

const filesAt = (paths) => Object.fromEntries(paths.map((path) => [path, PNG]));
const folderWith = (paths, others = {}) => temporaryFolder({ ...filesAt(paths), ...others });

/** For each photo, its largest distance from what torchvision made of it, in steps of 1/255. */
async function distances(dataset, key) {
  const expected = (await arraysOf(collection('photos.npz')))[key];
  const [, height, width] = expected.shape;
  const pixels = height * width;
  const distanceOf = async (row) => {
    const wanted = expected.readRows([row]);
    const gaps = asBytes(await dataset.read([row])).map((value, index) =>
      Math.abs(value - wanted[(index % pixels) * 3 + Math.floor(index / pixels)]),
    );
    return Math.max(...gaps);
  };
  return Promise.all(range(expected.length).map(distanceOf));
}

const atSides = (dataset, height, width) =>
  atImageSize(dataset, { channels: dataset.shape[0], height, width });

describe('class folders', () => {
  it.each([
    ['stretched', async () => atSides(await load({ from: PHOTOS, crop: false }), 6, 8)],
    ['stretched', async () => atSides(await load({ from: PHOTOS, asIs: true }), 6, 8)],
    ['stretched', () => load({ from: PHOTOS, resize: [6, 8] })],
    ['cropped', () => load({ from: PHOTOS, resize: 8, crop: 5 })],
    ['cropped', async () => atSides(await load({ from: PHOTOS, resize: 8, crop: true }), 5, 5)],
  ])('give photos of every kind as torchvision does, %s', async (key, open) => {
    const dataset = await open();
    expect(namesOf(dataset.columns.class).join()).toBe('cat,cat,cat,dog,dog,dog,dog');
    // On white, libvips rounds translucent pixels down.
    expect(await distances(dataset, key)).toEqual([0, 0, 1, 0, 0, 0, 0]);
  });

  describe.each(['bilinear', 'bicubic'])("have Pillow's very bytes, %s", (filter) => {
    it.each([
      ['shrunk', [20, 27]],
      ['shrunk a little', [27, 33]],
      ['shrunk ninefold', [4, 5]],
      ['shrunk to a pixel', [1, 1]],
      ['enlarged', [45, 50]],
      ['shrunk one way and enlarged the other', [9, 60]],
      ['shrunk only across', [36, 13]],
    ])('%s', async (_, resize) => {
      const [height, width] = resize;
      const size = { channels: 3, height, width, framing: { resize, filter } };
      const { data } = await packedOf(atImageSize(await load(collection('noise')), size)).read([0]);
      const expected = (await arraysOf(collection('noise.npz')))[`${filter} ${height} ${width}`];
      expect([...data]).toEqual([...expected.readRows(range(height))]);
    });
  });

  it('are the same in a zip and a tar', async () => {
    const files = await listFiles(PHOTOS);
    const members = files.map(({ path }) => [`pets/${path}`, readFileSync(join(PHOTOS, path))]);
    const archives = [
      zipSync(Object.fromEntries(members)),
      gzipSync(await buffer(packFiles(PHOTOS, files))),
    ];
    const expected = await valuesOf(await load(PHOTOS));
    for (const archive of archives) {
      expect(await valuesOf(await load(fileWith(archive)))).toEqual(expected);
    }
  });

  it('pass over stray files, and spell names alike', async () => {
    const strays = ['.DS_Store', '猫/Thumbs.db', '猫/._1.png', '__MACOSX/猫/1.png', 'README.md'];
    const paths = ['猫/1.png', `${'émeu'.normalize('NFD')}/ü.PNG`];
    const dataset = await load(
      folderWith(
        paths,
        mapValues(filesAt(strays), () => 'stray'),
      ),
    );
    expect(namesOf(dataset.columns.class)).toEqual(['émeu', '猫']);
    expect(dataset.shape).toEqual([1, 9, 14]);
  });

  it('are one class whatever spaces their names end in, and warn of other capitals', async () => {
    const warn = vi.fn();
    const from = folderWith(['dog /1.png', 'dog/2.png', 'Dog/3.png']);
    expect((await load(from, { warn })).columns.class.names).toEqual(['Dog', 'dog']);
    expect(warn.mock.calls.join()).toContain('"Dog" and "dog" differ only in case');
  });

  it('refuse a TIFF of floats, which would be black', async () => {
    const floats = sharp(PNG).toColourspace('scrgb').tiff({ compression: 'none' });
    const from = folderWith([], { 'scan.tif': await floats.toBuffer() });
    expect(await refusal(load(from))).toContain('scan.tif: Its pixels are of the type float');
  });

  it('are asked for in place of a single image', async () => {
    expect(await refusal(load(fileWith(PNG)))).toContain('Give the folder that holds it');
  });

  it('name clients and parts by their levels', async () => {
    const from = folderWith(['train/oslo/cat/1.png', 'train/rome/dog/2.png', 'val/oslo/dog/3.png']);
    const levels = ['client', 'class'];
    const { columns } = await load({ from, part: 'train', levels });
    expect([namesOf(columns.client), namesOf(columns.class)]).toEqual([
      ['oslo', 'rome'],
      ['cat', 'dog'],
    ]);
    expect((await load({ from, part: 'validation', levels })).originOf(0)).toMatchObject({
      row: 2,
      path: 'val/oslo/dog/3.png',
    });
    expect(await refusal(load({ from, levels }))).toContain('the folders train, val above');
  });

  it('are unlabelled where images lie loose', async () => {
    expect((await load(folderWith(['1.png', '2.png']))).columns.class).toBeUndefined();
  });

  it.each([
    [['train/1.png', 'test/2.png'], {}, 'Choose one with "part"'],
    [['cat/1.png', 'cover.png'], {}, 'cat/1.png and cover.png lie at different depths'],
    [['cat/1.png'], { 'dog/2.jpg': 'text' }, 'dog/2.jpg: It is not a whole image'],
    [[], { 'vast.png': readFileSync(collection('vast.png')) }, 'limit of 100000000 pixels'],
    [[], { 'notes.md': '' }, 'It holds no images, arrays or tables'],
  ])('%j is refused where it is in doubt or broken', async (paths, others, cause) => {
    expect(await refusal(load(folderWith(paths, others)))).toContain(cause);
  });

  it('decode only the rows that are read, and each once', async () => {
    const from = temporaryFolder();
    const cacheFolder = temporaryFolder();
    cpSync(PHOTOS, from, { recursive: true });
    const dataset = await load(from, { cacheFolder });
    rmSync(join(from, 'dog'), { recursive: true });
    const first = await dataset.read([0, 2]);
    rmSync(join(from, 'cat'), { recursive: true });
    expect(await (await load(from, { cacheFolder })).read([0, 2])).toEqual(first);
  });

  it('are the same on two threads, and start no more', async () => {
    const expected = await valuesOf(await load(PHOTOS));
    const onStart = vi.fn();
    process.on('worker', onStart);
    onTestFinished(() => void process.off('worker', onStart));
    expect(await valuesOf(await load(PHOTOS, { threads: 2 }))).toEqual(expected);
    expect(onStart.mock.calls.length).toBeLessThanOrEqual(1);
  });

  it('refuse an image that has changed its size, and go on with the rest', async () => {
    const from = folderWith(['1.png', '2.png']);
    const dataset = await load(from);
    writeFileSync(join(from, '1.png'), await sharp(PNG).rotate(90).toBuffer());
    expect(await refusal(dataset.read([0]))).toContain('1.png: It has changed');
    expect(await dataset.read([1])).toHaveLength(9 * 14);
  });

  it('refuse a sliver that stretching would make vast', async () => {
    const sliver = sharp(Buffer.alloc(30_000), { raw: { height: 30_000, width: 1, channels: 1 } });
    const from = folderWith([], { 'a.png': await sliver.png().toBuffer() });
    const dataset = await load({ from, resize: [1, 4000] });
    expect(await refusal(dataset.read([0]))).toContain('it passes 100000000 pixels');
  });

  it('stay bytes through selections, but not past a view that reads otherwise', async () => {
    const photos = await load({ from: PHOTOS, resize: [6, 8] });
    const chosen = concatenate([subset(photos, [5, 1]), subset(photos, [2])]);
    const packed = await packedOf(chosen).read([2, 0]);
    expect(packed).toEqual(await packedOf(photos).read([2, 5]));
    expect([packed.dtype, packed.shape]).toEqual(['uint8', [2, 6, 8, 3]]);

    const black = transformRows(photos, photos.shape, (values) => values.fill(0));
    const mixed = await packedOf(concatenate([photos, black])).read([0, 7]);
    expect([...mixed.data]).toEqual([...(await photos.read([0])), ...range(144).fill(0)]);
  });
});

describe('a manifest', () => {
  const paths = ['images/a.png', 'images/b.png', 'images/c.png'];
  const manifest = 'File;Label;Client\nimages\\c.png;cat;7\n/home/me/images/a.png;dog;8\nb;cat;7\n';

  it.each([
    ['in the folder', () => folderWith(paths, { 'metadata.csv': manifest })],
    ['under labels', () => ({ from: folderWith(paths), labels: fileWith(manifest) })],
  ])('%s lists images, labels and clients', async (_, input) => {
    const dataset = await load(input());
    expect(range(3).map((row) => dataset.originOf(row).row)).toEqual([2, 0, 1]);
    expect(namesOf(dataset.columns.class)).toEqual(['cat', 'dog', 'cat']);
    expect(namesOf(dataset.columns.client)).toEqual(['7', '8', '7']);
  });

  it('finds names with odd spaces, and tells namesakes apart by folder and extension', async () => {
    const names = ['a/1.jpg', 'a/1.png', 'b/1.png', 'b/at 9.41\u202fAM.png', 'b/two  spaces.png'];
    const from = folderWith(names.map((name) => `all/${name}`));
    const dataset = await load({ from, labels: fileWith(`path\n${names.join('\n')}`) });
    expect(range(5).map((row) => dataset.originOf(row).path.slice(4))).toEqual(names);
    const vague = load({ from, labels: fileWith('path\n1.png') });
    expect(await refusal(vague)).toContain('"1.png" fits several images');
  });

  it('of one part does not pass for another', async () => {
    const input = { from: folderWith(paths), labels: fileWith(manifest, 'train.csv') };
    expect(await load({ ...input, part: 'train' })).toHaveLength(3);
    expect(await refusal(load({ ...input, part: 'test' }))).toContain('"train", not "test"');
  });

  it('is said to be left aside if it is JSON lines', async () => {
    const warn = vi.fn();
    await load(folderWith(['a.png'], { 'metadata.jsonl': '{"file_name": "a.png"}' }), { warn });
    expect(warn.mock.calls.join()).toContain('metadata.jsonl is left aside');
  });

  it('warns of an image with several labels', async () => {
    const warn = vi.fn();
    await load(folderWith(paths, { 'tags.csv': 'path,label\na,x\nb,x\nb,x\nc,x\nc,y' }), { warn });
    expect(warn.mock.calls.join()).toContain('images/c.png is listed with several labels');
  });

  it('shows its header if that has no paths', async () => {
    const input = { from: folderWith(paths), labels: fileWith('photo,label\nnone,x') };
    expect(await refusal(load(input))).toContain('no column of paths among photo, label');
  });

  it('names the line of a missing image', async () => {
    const from = folderWith(paths, { 'list.csv': 'path,label\na.png,x\nd.png,y\n' });
    expect(await refusal(load(from))).toContain('list.csv: line 3: "d.png" is not in the folder');
  });
});

describe('parts', () => {
  it('of Hugging Face shards have their images and class names', async () => {
    const dataset = await load({ from: collection('hub'), part: 'train' });
    expect(asBytes(await valuesOf(dataset))).toEqual(range(120));
    expect(dataset.columns.class.names).toEqual(['zebra', 'ant', 'moth']);
    expect(labelsOf(dataset)).toEqual([2, 0, 1, 2]);
    expect((await load({ from: collection('hub'), part: 'test' })).columns.class).toBeUndefined();
    expect(await refusal(load(collection('hub')))).toContain('"part": test or train');
  });

  it('of an NPZ file are different rows', async () => {
    const open = (part) => load({ from: collection('keras.npz'), part });
    const [train, test] = [await open('train'), await open('test')];
    expect(asBytes([...(await valuesOf(train)), ...(await valuesOf(test))])).toEqual(range(120));
    expect(namesOf(test.columns.class)).toEqual(['2']);
    expect(test.originOf(0)).not.toEqual(train.originOf(0));
  });

  it.each([
    ['test', ['7', '9']],
    ['train', ['7', '8']],
  ])('follow a mask: %s', async (part, sites) => {
    const dataset = await load({
      from: collection('masked.npz'),
      part,
      columns: { domain: 'site' },
    });
    expect(namesOf(dataset.columns.domain)).toEqual(sites);
  });

  it('of CIFAR-10-C are its corruptions, each at five severities', async () => {
    const from = collection('corrupted');
    const snow = await load({ from, part: 'snow', severity: 3 });
    expect([...new Set(asBytes(await valuesOf(snow)))]).toEqual([104, 105]);
    expect(namesOf(snow.columns.class)).toEqual(['1', '0']);
    const all = await load({ from, severity: 5 });
    expect(namesOf(all.columns.domain)).toEqual(['fog', 'fog', 'snow', 'snow']);
    expect(await refusal(load({ from: collection('table.csv'), severity: 1 }))).toContain(
      'five times',
    );
  });

  it('say so if they leave a file of labels aside', async () => {
    const warn = vi.fn();
    const from = temporaryFolder({
      'train_images.npy': readFileSync(fixture('images.npy')),
      'labels.npy': readFileSync(fixture('labels.npy')),
    });
    await load(from, { warn });
    expect(warn.mock.calls.join()).toContain('labels.npy is left aside');
  });

  it("of MNIST's and CIFAR's folders find their labels and names", async () => {
    const from = temporaryFolder({
      't10k-images-idx3-ubyte.gz': readFileSync(fixture('images.idx.gz')),
      't10k-labels-idx1-ubyte.gz': readFileSync(fixture('labels.idx.gz')),
      'data_batch_1.bin': Buffer.alloc(3073, 1),
      'data_batch_2.bin': Buffer.alloc(3073, 0),
      'batches.meta.txt': '\ufeffz\r\ny \r\nx\r\n\r\n',
    });
    expect(namesOf((await load({ from, part: 'test' })).columns.class)).toEqual([
      'x',
      'z',
      'y',
      'x',
    ]);
    expect(namesOf((await load({ from, part: 'train' })).columns.class)).toEqual(['y', 'z']);
  });
});

it('keeps the decoded images of two columns of one table apart', async () => {
  const [from, cacheFolder] = [fixture('everyday/two-images.parquet'), temporaryFolder()];
  const read = async (image) => valuesOf(await load({ from, columns: { image } }, { cacheFolder }));
  expect(asBytes([...(await read('dark')), ...(await read('light'))])).toEqual([10, 200]);
});

it('crops arrays, and makes them grey', async () => {
  const from = fixture('channels-first.npz');
  expect(asBytes(await (await load({ from, crop: [2, 1] })).read([0]))).toEqual([
    2, 7, 12, 17, 22, 27,
  ]);
  const [grey] = await (await load({ from, channels: 1 })).read([0]);
  expect(grey * 255).toBeCloseTo(0.587 * 10 + 0.114 * 20, 4);
});
