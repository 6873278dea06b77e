//! The registers that were written lately, which are served from memory.
//!
//! Each sits in a numbered slot that the index points to, so finding one takes no second search. The
//! slots that fill between two jobs form a *generation*. A job copies it to the shelf, and it stays
//! here until a later job needs its room.

use std::collections::VecDeque;
use std::sync::Arc;

use smol_str::SmolStr;

use super::Register;

/// A rough cost of a slot beyond its key and value.
const SLOT_BYTES: usize = 160;

/// Keys and their registers. `None` is one that is gone without a trace. Where a key has several
/// slots, the last counts.
pub type Slots = Vec<(SmolStr, Option<Register>)>;

#[derive(Default)]
struct Generation<S> {
    /// The number of its first slot.
    first: u64,
    slots: S,
    bytes: usize,
}

#[derive(Default)]
pub struct Written {
    /// What no job has been given yet.
    open: Generation<Slots>,
    /// The oldest first. All but the newest are on the shelf.
    closed: VecDeque<Generation<Arc<Slots>>>,
    closed_bytes: usize,
}

fn cost(key: &str, register: Option<&Register>) -> usize {
    let contents = register.and_then(Register::live);
    SLOT_BYTES + key.len() + contents.map_or(0, |contents| contents.value.len())
}

impl Written {
    /// Keeps a register, in its key's `earlier` slot if that is still open. Gives the slot's number.
    pub fn put(&mut self, earlier: Option<u64>, key: &SmolStr, register: Option<Register>) -> u64 {
        let open = &mut self.open;
        open.bytes += cost(key, register.as_ref());
        let Some(slot) = earlier.filter(|&slot| slot >= open.first) else {
            open.slots.push((key.clone(), register));
            return open.first + open.slots.len() as u64 - 1;
        };
        let (_, kept) = &mut open.slots[(slot - open.first) as usize];
        open.bytes -= cost(key, std::mem::replace(kept, register).as_ref());
        slot
    }

    /// The register in a slot, unless its generation has been dropped.
    pub fn get(&self, slot: u64) -> Option<&Register> {
        let (first, slots) = if slot >= self.open.first {
            (self.open.first, &self.open.slots)
        } else {
            let later = self.closed.partition_point(|it| it.first <= slot);
            let generation = &self.closed[later.checked_sub(1)?];
            (generation.first, &*generation.slots)
        };
        slots[(slot - first) as usize].1.as_ref()
    }

    pub fn unshelved_bytes(&self) -> usize {
        self.open.bytes
    }

    /// What has been handed to jobs and is still kept.
    pub fn shelved_bytes(&self) -> usize {
        self.closed_bytes
    }

    /// Ends the open generation, for a job to shelve.
    pub fn close(&mut self) -> Arc<Slots> {
        let (first, bytes) = (self.open.first, std::mem::take(&mut self.open.bytes));
        let slots = Arc::new(std::mem::take(&mut self.open.slots));
        if !slots.is_empty() {
            self.open.first += slots.len() as u64;
            self.closed_bytes += bytes;
            self.closed.push_back(Generation {
                first,
                slots: slots.clone(),
                bytes,
            });
        }
        slots
    }

    /// Gives up the oldest generation. No job may be running, so that it is on the shelf.
    pub fn drop_oldest(&mut self) -> Option<Arc<Slots>> {
        let oldest = self.closed.pop_front()?;
        self.closed_bytes -= oldest.bytes;
        Some(oldest.slots)
    }
}

#[cfg(test)]
mod tests {
    use ordo_ordering::{NodeId, UpdateId};

    use super::super::{State, Version};
    use super::*;

    fn put(written: &mut Written, earlier: Option<u64>, clock: u64) -> u64 {
        let id = UpdateId::new(NodeId::LOG, 1);
        let (version, state) = (Version { clock, id }, State::Deleted);
        written.put(earlier, &"key".into(), Some(Register { version, state }))
    }

    #[test]
    fn a_slot_is_rewritten_only_while_open_and_readable_until_dropped() {
        let mut written = Written::default();
        let old = put(&mut written, None, 1);
        assert_eq!(put(&mut written, Some(old), 2), old);
        assert_eq!(written.unshelved_bytes(), cost("key", None));
        assert_eq!((written.close().len(), written.close().len()), (1, 0));
        let new = put(&mut written, Some(old), 3);
        written.close();

        let clocks = |it: &Written| [old, new].map(|slot| Some(it.get(slot)?.version.clock));
        assert_eq!(clocks(&written), [Some(2), Some(3)]);
        written.drop_oldest();
        assert_eq!(clocks(&written), [None, Some(3)]);
        written.drop_oldest();
        assert_eq!((clocks(&written), written.shelved_bytes()), ([None; 2], 0));
    }
}
