"""Prints the first numbers of the stream with the keys (0, "cohort", 3), for random.test.ts."""

import hashlib
import struct

a, b, c, counter = struct.unpack("<4I", hashlib.sha256(b'[0,"cohort",3]').digest()[:16])
numbers = []
for step in range(4):
    result = (a + b + counter + step) % 2**32
    a, b, c = b ^ b >> 9, 9 * c % 2**32, ((c << 21 | c >> 11) + result) % 2**32
    numbers.append(result)
print(numbers)
