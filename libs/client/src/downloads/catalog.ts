export interface PublicDataset {
  /** The address below which its files lie. */
  home: string;
  /** The SHA-256 of each file there. */
  files: Record<string, string>;
  /** Which files make up each part. Of a tar file, the members are meant. */
  parts: Record<string, RegExp>;
  /** Where no file lists them. */
  classes?: string[];
}

const IDX_PARTS = { train: /^train-/, test: /^t10k-/ };
const TORONTO = 'https://www.cs.toronto.edu/~kriz/';

/** The `builtin:` data sets that are too large to come with the package. */
export const PUBLIC_DATASETS: Record<string, PublicDataset> = {
  mnist: {
    // The mirror that torchvision asks first.
    home: 'https://ossci-datasets.s3.amazonaws.com/mnist/',
    files: {
      'train-images-idx3-ubyte.gz':
        '440fcabf73cc546fa21475e81ea370265605f56be210a4024d2ca8f203523609',
      'train-labels-idx1-ubyte.gz':
        '3552534a0a558bbed6aed32b30c495cca23d567ec52cac8be1a0730e8010255c',
      't10k-images-idx3-ubyte.gz':
        '8d422c7b0a1c1c79245a5bcf07fe86e33eeafee792b84584aec276f5a2dbc4e6',
      't10k-labels-idx1-ubyte.gz':
        'f7ae60f92e00ec6debd23a6088c31dbd2371eca3ffa0defaefb259924204aec6',
    },
    parts: IDX_PARTS,
  },
  'fashion-mnist': {
    home: 'http://fashion-mnist.s3-website.eu-central-1.amazonaws.com/',
    files: {
      'train-images-idx3-ubyte.gz':
        '3aede38d61863908ad78613f6a32ed271626dd12800ba2636569512369268a84',
      'train-labels-idx1-ubyte.gz':
        'a04f17134ac03560a47e3764e11b92fc97de4d1bfaf8ba1a3aa29af54cc90845',
      't10k-images-idx3-ubyte.gz':
        '346e55b948d973a97e58d2351dde16a484bd415d4595297633bb08f03db6a073',
      't10k-labels-idx1-ubyte.gz':
        '67da17c76eaffca5446c3361aaab5c3cd6d1c2608764d35dfb1850b086bf8dd5',
    },
    parts: IDX_PARTS,
    classes: [
      'T-shirt/top',
      'Trouser',
      'Pullover',
      'Dress',
      'Coat',
      'Sandal',
      'Shirt',
      'Sneaker',
      'Bag',
      'Ankle boot',
    ],
  },
  cifar10: {
    home: TORONTO,
    files: {
      'cifar-10-binary.tar.gz': 'c4a38c50a1bc5f3a1c5537f2155ab9d68f9f25eb1ed8d9ddda3db29a59bca1dd',
    },
    parts: {
      train: /^(data_batch_\d\.bin|batches\.meta\.txt)$/,
      test: /^(test_batch\.bin|batches\.meta\.txt)$/,
    },
  },
  cifar100: {
    home: TORONTO,
    files: {
      'cifar-100-binary.tar.gz': '58a81ae192c23a4be8b1804d68e518ed807d710a4eb253b1f2a199162a40d8ec',
    },
    parts: {
      train: /^(train\.bin|fine_label_names\.txt)$/,
      test: /^(test\.bin|fine_label_names\.txt)$/,
    },
  },
};
