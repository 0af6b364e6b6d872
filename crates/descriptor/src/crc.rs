//! The variants of CRC-32C and CRC-64/NVME, and the arithmetic that joins the values of adjacent
//! pieces.
//!
//! A *register* is a CRC's state in the reflected form that x86's `crc32` instruction uses: the
//! highest bit of its width holds the coefficient of x⁰. Values of either width travel as `u64`.

/// How a variant departs from standard CRC-32C, which is the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Variant {
    /// CRC-64/NVME takes the place of CRC-32C.
    pub wide: bool,
    /// Seed and result are the bare left-shifting register: not inverted, not reflected.
    pub bypass_reflection: bool,
    /// Each byte enters most significant bit first.
    pub bypass_data_reflection: bool,
}

impl Variant {
    /// Standard CRC-64/NVME.
    pub const NVME: Self =
        Self { wide: true, bypass_reflection: false, bypass_data_reflection: false };

    /// The bytes in a seed or a result.
    #[inline]
    pub const fn value_len(self) -> usize {
        if self.wide { 8 } else { 4 }
    }

    /// The bits of `value` that a seed or a result has.
    #[inline]
    pub const fn truncate(self, value: u64) -> u64 {
        if self.wide { value } else { value as u32 as u64 }
    }

    /// Turns a seed into a register, or a register into a result: the map is its own inverse.
    #[inline]
    pub const fn convert(self, value: u64) -> u64 {
        if self.bypass_reflection {
            value.reverse_bits() >> (64 - 8 * self.value_len())
        } else {
            self.truncate(!value)
        }
    }

    /// The CRC of two pieces end to end, where the second was computed from seed 0.
    pub const fn combine(self, first: u64, second: u64, second_len: u64) -> u64 {
        // The second piece began from the register of seed 0 instead of where the first one ended.
        // A CRC is linear, so carrying that difference across its length mends it.
        let difference = self.convert(first) ^ self.convert(0);
        let carried = Polynomial::of(self.wide).append_zeros(difference, second_len);
        self.convert(self.convert(second) ^ carried)
    }
}

/// A generator polynomial, and arithmetic on registers modulo it.
pub struct Polynomial {
    /// The width of a register.
    pub degree: usize,
    /// Its terms but the highest, as a register.
    pub terms: u64,
    /// Entry k is what 2ᵏ zero bytes multiply a register by.
    squares: [u64; 64],
}

impl Polynomial {
    /// NVMe's if `wide`, and otherwise Castagnoli's.
    pub const fn of(wide: bool) -> &'static Self {
        static CASTAGNOLI: Polynomial = Polynomial::new(32, 0x1EDC_6F41);
        static NVME: Polynomial = Polynomial::new(64, 0xAD93_D235_94C9_3659);
        if wide { &NVME } else { &CASTAGNOLI }
    }

    const fn new(degree: usize, unreflected: u64) -> Self {
        let terms = unreflected.reverse_bits() >> (64 - degree);
        let mut this = Self { degree, terms, squares: [1 << (degree - 9); 64] };
        let mut bit = 1;
        while bit < this.squares.len() {
            this.squares[bit] = this.multiply(this.squares[bit - 1], this.squares[bit - 1]);
            bit += 1;
        }
        this
    }

    /// The register after one zero bit more.
    pub const fn times_x(&self, register: u64) -> u64 {
        (register >> 1) ^ (self.terms & (register & 1).wrapping_neg())
    }

    /// xⁿ, as a register.
    pub const fn power_of_x(&self, n: usize) -> u64 {
        self.append_zeros(1 << (self.degree - 1 - n % 8), n as u64 / 8)
    }

    /// The register after `count` zero bytes more.
    const fn append_zeros(&self, mut register: u64, mut count: u64) -> u64 {
        while count != 0 {
            register = self.multiply(register, self.squares[count.trailing_zeros() as usize]);
            count &= count - 1;
        }
        register
    }

    const fn multiply(&self, left: u64, mut right: u64) -> u64 {
        let (mut left, mut product) = (left << (64 - self.degree), 0);
        while left != 0 {
            product ^= right & (left >> 63).wrapping_neg();
            left <<= 1;
            right = self.times_x(right);
        }
        product
    }
}
