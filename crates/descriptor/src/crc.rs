//! The four variants of CRC-32C, and the arithmetic that joins the values of adjacent pieces.
//!
//! A *register* is the CRC's state in the reflected form that x86's `crc32` instruction uses:
//! bit 31 holds the coefficient of x⁰.

/// The Castagnoli polynomial, reflected, without its x³² term.
pub const POLYNOMIAL: u32 = 0x82F6_3B78;

const ONE: u32 = 1 << 31;

/// How a variant departs from standard CRC-32C, which is the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Variant {
    /// Seed and result are the bare left-shifting register: not inverted, not reflected.
    pub bypass_reflection: bool,
    /// Each byte enters most significant bit first.
    pub bypass_data_reflection: bool,
}

impl Variant {
    /// Turns a seed into a register, or a register into a result: the map is its own inverse.
    #[inline]
    pub const fn convert(self, value: u32) -> u32 {
        if self.bypass_reflection { value.reverse_bits() } else { !value }
    }

    /// The CRC of two pieces end to end, where the second was computed from seed 0.
    pub const fn combine(self, first: u32, second: u32, second_len: u64) -> u32 {
        // The second piece began from the register of seed 0 instead of where the first one ended.
        // A CRC is linear, so carrying that difference across its length mends it.
        let difference = self.convert(first) ^ self.convert(0);
        self.convert(self.convert(second) ^ append_zeros(difference, second_len))
    }
}

/// xⁿ modulo the polynomial, as a register.
pub const fn power_of_x(n: usize) -> u32 {
    append_zeros(ONE >> (n % 8), n as u64 / 8)
}

/// The register after `count` zero bytes more.
const fn append_zeros(mut register: u32, mut count: u64) -> u32 {
    const SQUARES: [u32; 64] = {
        let mut squares = [ONE >> 8; 64];
        let mut bit = 1;
        while bit < squares.len() {
            squares[bit] = multiply(squares[bit - 1], squares[bit - 1]);
            bit += 1;
        }
        squares
    };
    while count != 0 {
        register = multiply(register, SQUARES[count.trailing_zeros() as usize]);
        count &= count - 1;
    }
    register
}

const fn multiply(mut left: u32, mut right: u32) -> u32 {
    let mut product = 0;
    while left != 0 {
        product ^= right * (left >> 31);
        left <<= 1;
        right = (right >> 1) ^ (POLYNOMIAL * (right & 1));
    }
    product
}
