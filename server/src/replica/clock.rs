//! A hybrid logical clock: wall time in milliseconds, with a counter in the low bits.
//!
//! It never goes back, and passes every reading that it is shown. So a put made after another was
//! seen has the later reading, whatever the wall clocks say.

const COUNTER_BITS: u32 = 16;
/// Readings past this are not believed, which leaves room to count up from any that is.
const GREATEST: u64 = u64::MAX / 2;

#[derive(Clone, Copy, Default)]
pub struct Clock(u64);

impl Clock {
    /// A reading later than every one so far.
    pub fn next(&mut self, wall_ms: u64) -> u64 {
        self.0 = (self.0 + 1).max(from_ms(wall_ms));
        self.0
    }

    pub fn observe(&mut self, reading: u64) {
        self.0 = self.0.max(reading.min(GREATEST));
    }

    pub fn latest(self) -> u64 {
        self.0
    }
}

pub const fn from_ms(ms: u64) -> u64 {
    if ms > to_ms(GREATEST) {
        GREATEST
    } else {
        ms << COUNTER_BITS
    }
}

pub const fn to_ms(reading: u64) -> u64 {
    reading >> COUNTER_BITS
}
