//! The faults by name, and the seeded choice of what goes wrong next. There is no I/O here.

use std::fmt;
use std::str::FromStr;

use fastrand::Rng;
use ordo_client::api::{Faults, LinkFaults};

use super::{UnknownName, parse_name};

/// A kind of thing that goes wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Fault {
    /// Some links are much slower than others.
    Delay,
    /// Messages overtake each other.
    Reorder,
    /// Messages are lost.
    Loss,
    /// Links are cut: between halves, around one node, one way, or all but a bridge.
    Partition,
    /// Wall clocks are wrong.
    Skew,
    /// One node or all of them are killed, and started again.
    Kill,
    /// A node is frozen, and then goes on.
    Pause,
    /// A node is killed, and started again with an empty data directory.
    Wipe,
}

impl Fault {
    /// Every fault.
    pub const ALL: &[Self] = &[
        Self::Delay,
        Self::Reorder,
        Self::Loss,
        Self::Partition,
        Self::Skew,
        Self::Kill,
        Self::Pause,
        Self::Wipe,
    ];

    /// Whether it acts on a process, and so cannot be had through a node's API.
    pub fn needs_processes(self) -> bool {
        matches!(self, Self::Kill | Self::Pause | Self::Wipe)
    }

    fn forms(self) -> &'static [Form] {
        match self {
            Self::Delay => &[Form::Delay],
            Self::Reorder => &[Form::Reorder],
            Self::Loss => &[Form::Loss],
            Self::Partition => &[Form::Isolate, Form::Halves, Form::OneWay, Form::Bridge],
            Self::Skew => &[Form::Skew],
            Self::Kill => &[Form::KillOne, Form::KillAll],
            Self::Pause => &[Form::Pause],
            Self::Wipe => &[Form::Wipe],
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&format!("{self:?}").to_lowercase())
    }
}

impl FromStr for Fault {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        let aliases = [
            ("jitter", Self::Reorder),
            ("reordering", Self::Reorder),
            ("clock", Self::Skew),
            ("clock-skew", Self::Skew),
        ];
        parse_name("fault", name, Self::ALL, &aliases)
    }
}

/// One way in which a fault strikes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Delay,
    Reorder,
    Loss,
    Isolate,
    Halves,
    OneWay,
    Bridge,
    Skew,
    KillOne,
    KillAll,
    Pause,
    Wipe,
}

impl Form {
    pub fn needs_processes(self) -> bool {
        matches!(
            self,
            Self::KillOne | Self::KillAll | Self::Pause | Self::Wipe
        )
    }

    /// Every form of these faults, shuffled, but with one of each fault first: so a short run has
    /// all the faults, and a longer one all their forms.
    pub fn deck(faults: &[Fault], rng: &mut Rng) -> Vec<Self> {
        let (mut first, mut rest) = (Vec::new(), Vec::new());
        for fault in faults {
            let mut forms = fault.forms().to_vec();
            rng.shuffle(&mut forms);
            first.extend(forms.pop());
            rest.extend(forms);
        }
        rng.shuffle(&mut first);
        rng.shuffle(&mut rest);
        [first, rest].concat()
    }

    /// Adds this form to the faults of each of `nodes`, the first of which is the victim. Returns
    /// the fault's name and its particulars.
    pub fn strike(
        self,
        nodes: &mut [(&str, Faults)],
        most_skew_ms: i64,
        rng: &mut Rng,
    ) -> (&'static str, String) {
        let names: Vec<&str> = nodes.iter().map(|node| node.0).collect();
        let (victim, half) = (names[0], names.len().div_ceil(2));
        let mut each_link = |change: &mut dyn FnMut(usize, usize, &mut LinkFaults)| {
            for (from, (_, faults)) in nodes.iter_mut().enumerate() {
                for (to, &name) in names.iter().enumerate().filter(|&(to, _)| to != from) {
                    change(from, to, faults.links.entry(name.to_owned()).or_default());
                }
            }
        };
        let mut cut = |is_cut: &dyn Fn(usize, usize) -> bool| {
            each_link(&mut |from, to, link| link.cut |= is_cut(from, to));
        };
        match self {
            Self::Isolate => {
                cut(&|from, to| from == 0 || to == 0);
                ("partition", format!("{victim} alone"))
            }
            Self::Halves => {
                cut(&|from, to| (from < half) != (to < half));
                let (left, right) = names.split_at(half);
                (
                    "partition",
                    format!("{} | {}", left.join(" "), right.join(" ")),
                )
            }
            Self::OneWay if rng.bool() => {
                cut(&|from, _| from == 0);
                ("partition", format!("{victim} cannot send"))
            }
            Self::OneWay => {
                cut(&|_, to| to == 0);
                ("partition", format!("{victim} cannot hear"))
            }
            Self::Bridge => {
                let bridge = names.len() / 2;
                cut(&|from, to| from.min(to) < bridge && bridge < from.max(to));
                ("partition", format!("bridged by {}", names[bridge]))
            }
            Self::Delay => {
                // A way round through a third node is then faster, which is what breaks causality.
                let delay_ms = rng.u64(300..800);
                each_link(&mut |from, to, link| {
                    link.delay_ms += match to == (from + 1) % names.len() {
                        true => delay_ms,
                        false => rng.u64(0..30),
                    };
                });
                ("delay", format!("{delay_ms} ms round {}", names.join(" ")))
            }
            Self::Reorder => {
                let jitter_ms = rng.u64(150..400);
                each_link(&mut |_, _, link| link.jitter_ms += jitter_ms);
                ("reorder", format!("up to {jitter_ms} ms"))
            }
            Self::Loss => {
                let percent = rng.u8(10..=40);
                each_link(&mut |_, _, link| link.loss = f64::from(percent) / 100.0);
                ("loss", format!("{percent}%"))
            }
            Self::Skew => {
                let skews = nodes.iter_mut().map(|(name, faults)| {
                    faults.clock_skew_ms = rng.i64(-most_skew_ms / 2..=most_skew_ms / 2);
                    format!("{name} {:+} ms", faults.clock_skew_ms)
                });
                ("skew", skews.collect::<Vec<_>>().join(", "))
            }
            Self::KillOne => ("kill", victim.to_owned()),
            Self::KillAll => ("kill", "every node".to_owned()),
            Self::Pause => ("pause", victim.to_owned()),
            Self::Wipe => ("wipe", victim.to_owned()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The cut links among five nodes, as sender and receiver.
    fn cuts(form: Form, seed: u64) -> String {
        let mut nodes = ["a", "b", "c", "d", "e"].map(|name| (name, Faults::default()));
        form.strike(&mut nodes, 0, &mut Rng::with_seed(seed));
        let links = nodes.iter().flat_map(|(from, faults)| {
            let cut = faults.links.iter().filter(|(_, link)| link.cut);
            cut.map(move |(to, _)| format!("{from}{to}"))
        });
        links.collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn partitions_have_their_shapes() {
        assert_eq!(cuts(Form::Isolate, 0), "ab ac ad ae ba ca da ea");
        assert_eq!(cuts(Form::Halves, 0), "ad ae bd be cd ce da db dc ea eb ec");
        assert_eq!(cuts(Form::Bridge, 0), "ad ae bd be da db ea eb");
        let one_way: std::collections::BTreeSet<_> =
            (0..20).map(|seed| cuts(Form::OneWay, seed)).collect();
        assert_eq!(Vec::from_iter(one_way), ["ab ac ad ae", "ba ca da ea"]);
    }

    #[test]
    fn a_deck_has_every_fault_before_it_repeats_one() {
        let deck = Form::deck(Fault::ALL, &mut Rng::with_seed(7));
        for fault in Fault::ALL {
            let (first, forms) = (&deck[..Fault::ALL.len()], fault.forms());
            assert!(forms.iter().any(|form| first.contains(form)), "{fault}");
            assert!(forms.iter().all(|form| deck.contains(form)), "{fault}");
        }
    }
}
