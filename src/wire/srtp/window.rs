//! Which of a source's latest packets have been accepted (RFC 3711 clause 3.3.2).

#[derive(Debug, Default)]
pub(super) struct Window {
    highest: u64,
    /// Bit `n` stands for the index `n` below the highest.
    seen: u128,
}

impl Window {
    /// Returns false for an index that has been accepted before, or is too old to tell.
    pub fn accept(&mut self, index: u64) -> bool {
        let shifted = |bits: u128, by: u64| u32::try_from(by).ok().and_then(|by| bits.checked_shl(by)).unwrap_or(0);
        if index > self.highest {
            self.seen = shifted(self.seen, index - self.highest);
            self.highest = index;
        }
        let bit = shifted(1, self.highest - index);
        let is_new = bit != 0 && self.seen & bit == 0;
        self.seen |= bit;
        is_new
    }

    /// The index nearest to the highest that has this sequence number (RFC 3711 clause 3.3.1).
    pub fn nearest(&self, sequence: u16) -> u64 {
        let step = sequence.wrapping_sub(self.highest as u16) as i16;
        self.highest.checked_add_signed(step.into()).unwrap_or(sequence.into())
    }
}
