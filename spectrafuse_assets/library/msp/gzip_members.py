"""Compresses each text to a gzip member of its own, so that it can later be copied as bytes.

Most of what deflate gains on measured numbers comes from short codes for the digits. One fixed
Huffman code gets that several times faster than ISA-L, for a file about an eighth larger, and
without a Python call for every entry. ISA-L would add 8 s of CPU time to the 43 s of a run of a
million PSMs, which is why this kernel stays. The formats are those of RFC 1951 and RFC 1952.
"""

import zlib
from functools import cache

import numpy as np
from numpy.typing import NDArray

from spectrafuse_assets.formats.text_columns import Texts, words_at_each_byte
from spectrafuse_assets.jit import kernel

u64 = np.uint64

# Deflate, with no name and no time.
GZIP_HEADER = bytes([0x1F, 0x8B, 8, 0, 0, 0, 0, 0, 0, 255])
_END_OF_BLOCK = 256
_LONGEST_CODE = 12
# Bits a character; the others take the longest code. Decoders insist that none is left over.
_CODE_LENGTHS = {3: b"125", 4: b"0346789.", 5: b" \n", 11: b"e-:=NPEmsrac"}
# The same for the code in which the block's header lists those lengths.
_LENGTH_CODE_LENGTHS = {12: 1, 11: 3, 4: 3, 5: 3, 3: 4, 0: 4}
_LENGTH_ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3]
_MAX_OVERHEAD_BYTES = 96


def compress_each(texts: Texts) -> Texts:
    """The members, end to end. `texts.data` must run on for seven bytes after the last text."""
    size = (texts.offsets[-1] - texts.offsets[0]) * _LONGEST_CODE // 8
    packed = np.empty(size + _MAX_OVERHEAD_BYTES * len(texts.offsets), np.uint8)
    offsets = np.zeros(len(texts.offsets), np.int64)
    source, target = words_at_each_byte(texts.data), words_at_each_byte(packed)
    _compress(source, texts.offsets, *_tables(), _crc_table(), target, offsets)
    return Texts(packed[: offsets[-1]].copy(), offsets)


def _canonical_codes(lengths: dict[int, int]) -> dict[int, tuple[int, int]]:
    """Each symbol's code, in the order in which its bits are sent, and its length."""
    codes, code, previous = {}, 0, 0
    for length, symbol in sorted((length, symbol) for symbol, length in lengths.items()):
        code <<= length - previous
        codes[symbol] = int(f"{code:0{length}b}"[::-1], 2), length
        code, previous = code + 1, length
    return codes


@cache
def _tables() -> tuple[NDArray[np.uint64], int, NDArray[np.uint32], NDArray[np.uint32]]:
    """How a member starts, in how many bits, and `code << 8 | length` of symbols and byte pairs."""
    lengths = dict.fromkeys(range(_END_OF_BLOCK + 1), _LONGEST_CODE)
    lengths |= {byte: length for length, characters in _CODE_LENGTHS.items() for byte in characters}
    length_codes = _canonical_codes(_LENGTH_CODE_LENGTHS)
    fields = [(byte, 8) for byte in GZIP_HEADER]
    # The last block, with its own code: 257 literals, and one distance that is never used.
    fields += [(1, 1), (2, 2), (0, 5), (0, 5), (len(_LENGTH_ORDER) - 4, 4)]
    fields += [(_LENGTH_CODE_LENGTHS.get(length, 0), 3) for length in _LENGTH_ORDER]
    fields += [length_codes[length] for length in [*lengths.values(), 0]]
    start = start_bits = 0
    for value, width in fields:
        start, start_bits = start | value << start_bits, start_bits + width
    start_words = np.frombuffer(start.to_bytes(8 * (start_bits // 64 + 1), "little"), "<u8").copy()

    code, width = np.array([each for _, each in sorted(_canonical_codes(lengths).items())]).T
    second, first = np.divmod(np.arange(1 << 16), 256)
    pairs = (code[first] | code[second] << width[first]) << 8 | width[first] + width[second]
    return start_words, start_bits, (code << 8 | width).astype(np.uint32), pairs.astype(np.uint32)


@cache
def _crc_table() -> NDArray[np.uint32]:
    """At `256 * n + byte`, what the byte adds to a CRC when `n` more bytes follow it."""
    tails = [bytes([byte]) + bytes(following) for following in range(8) for byte in range(256)]
    return np.array([zlib.crc32(tail) ^ zlib.crc32(bytes(len(tail))) for tail in tails], np.uint32)


@kernel()
def _put(
    out: NDArray[np.uint64], bit: np.uint64, pending: np.uint64, code: np.uint64, width: np.uint64
) -> tuple[np.uint64, np.uint64]:
    """Append up to 56 bits at `bit`; `pending` is the unfinished byte. Returns both, moved on."""
    pending |= code << (bit & u64(7))
    out[bit >> u64(3)] = pending
    return bit + width, pending >> ((bit & u64(7)) + width & u64(56))


@kernel()
def _compress(
    words: NDArray[np.uint64],
    offsets: NDArray[np.int64],
    start_words: NDArray[np.uint64],
    start_bits: int,
    codes: NDArray[np.uint32],
    pair_codes: NDArray[np.uint32],
    crc_table: NDArray[np.uint32],
    out: NDArray[np.uint64],
    out_offsets: NDArray[np.int64],
) -> None:
    eight, byte, pair = u64(8), u64(0xFF), u64(0xFFFF)
    for row in range(len(offsets) - 1):
        for i in range(len(start_words)):
            out[out_offsets[row] + 8 * i] = start_words[i]
        bit = u64(8 * out_offsets[row] + start_bits)
        pending = out[bit >> u64(3)] & byte
        at, end, crc = u64(offsets[row]), u64(offsets[row + 1]), u64(0xFFFFFFFF)
        while at + eight <= end:
            word = words[at]
            mixed, crc = word ^ crc, u64(0)
            for i in range(8):
                crc ^= u64(crc_table[u64(256 * (7 - i)) + (mixed >> u64(8 * i) & byte)])
            for i in range(2):
                a = u64(pair_codes[word >> u64(32 * i) & pair])
                b = u64(pair_codes[word >> u64(32 * i + 16) & pair])
                both = a >> eight | b >> eight << (a & byte)
                bit, pending = _put(out, bit, pending, both, a + b & byte)
            at += eight
        while at < end:
            crc = crc >> eight ^ u64(crc_table[(crc ^ words[at]) & byte])
            a = u64(codes[words[at] & byte])
            bit, pending = _put(out, bit, pending, a >> eight, a & byte)
            at += u64(1)
        a = u64(codes[_END_OF_BLOCK])
        bit, pending = _put(out, bit, pending, a >> eight, a & byte)
        trailer = bit + u64(7) >> u64(3)
        out[trailer] = crc ^ u64(0xFFFFFFFF) | u64(offsets[row + 1] - offsets[row]) << u64(32)
        out_offsets[row + 1] = trailer + eight
