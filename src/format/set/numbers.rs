//! The numbers and texts that an index and a list of kept files are written in.

/// The longest name, link target or glob.
const MAX_TEXT_LEN: u64 = 4096;

pub(super) struct Output(pub Vec<u8>);

impl Output {
    pub fn word(&mut self, word: u64) {
        self.0.extend(word.to_le_bytes());
    }

    /// LEB128.
    pub fn number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
    }

    /// The difference from `previous`, zigzagged.
    pub fn step(&mut self, previous: &mut u64, value: u64) {
        let step = value.wrapping_sub(std::mem::replace(previous, value)) as i64;
        self.number((step << 1 ^ step >> 63) as u64);
    }

    pub fn text(&mut self, text: &[u8]) {
        self.number(text.len() as u64);
        self.0.extend(text);
    }
}

pub(super) struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub fn word(&mut self) -> Option<u64> {
        self.0.split_off(..8)?.try_into().ok().map(u64::from_le_bytes)
    }

    pub fn number(&mut self) -> Option<u64> {
        let len = self.0.iter().take(10).position(|byte| byte & 0x80 == 0)? + 1;
        let digits = self.0.split_off(..len)?.iter().rev();
        digits.fold(0, |number: u128, byte| number << 7 | u128::from(byte & 0x7f)).try_into().ok()
    }

    pub fn narrow<T: TryFrom<u64>>(&mut self) -> Option<T> {
        self.number()?.try_into().ok()
    }

    pub fn step(&mut self, previous: &mut u64) -> Option<u64> {
        let zigzag = self.number()?;
        *previous = previous.wrapping_add(zigzag >> 1 ^ (zigzag & 1).wrapping_neg());
        Some(*previous)
    }

    pub fn text(&mut self) -> Option<&'a [u8]> {
        let len = self.number().filter(|len| (1..=MAX_TEXT_LEN).contains(len))?;
        self.0.split_off(..len as usize)
    }
}
