//! No text makes a parser, or anything after it, panic; and what is written reads back.

use ordo_theory::execution::{Builder, Execution};
use ordo_theory::routes::{Method, Network};
use ordo_theory::sim::gossip::Community;

const ODDITIES: &[&str] = &[
    "",
    " ",
    "\n",
    "\r",
    ",",
    ";",
    ":",
    "#",
    "\"",
    "\\",
    "\"a b\"",
    "\"\\ud800\"",
    "\0",
    "é",
    "😀",
    "\u{feff}",
    "\u{2028}",
    "<&>",
    "-",
    "=",
    "-1",
    "0",
    "-0",
    "1e999",
    "1e9",
    "nan",
    "1e-320",
    "in",
    "for",
    "as",
    "empty",
    "compatible",
];

/// A valid text with a few words replaced, swapped or repeated, so that much of it still parses.
fn mangled(text: &str, seed: u64) -> String {
    let mut random = fastrand::Rng::with_seed(seed);
    let lines = text.lines().filter(|line| !line.starts_with('#'));
    let mut words: Vec<&str> = lines
        .flat_map(|line| {
            line.split(' ')
                .filter(|word| !word.is_empty())
                .chain(["\n"])
        })
        .collect();
    for _ in 0..random.usize(1..=3) {
        let (at, other) = (random.usize(..words.len()), random.usize(..words.len()));
        match random.u8(..4) {
            0 => words.swap(at, other),
            1 => words[at] = words[other],
            2 => words.insert(at, ODDITIES[random.usize(..ODDITIES.len())]),
            _ => words[at] = ODDITIES[random.usize(..ODDITIES.len())],
        }
    }
    words.join(" ")
}

/// Runs `check` on many seeds, naming the one that panics. It says whether its input was valid.
fn survive(seeds: u64, check: fn(u64) -> bool) {
    let valid = (0..seeds).filter(|&seed| {
        std::panic::catch_unwind(|| check(seed)).unwrap_or_else(|_| panic!("seed {seed}"))
    });
    assert!(
        (20..seeds as usize).contains(&valid.count()),
        "the inputs must be both good and bad"
    );
}

#[test]
fn no_execution_panics() {
    survive(8_000, |seed| {
        let text = "compatible x x
            a: begin p as x , send m , send n empty , begin q in p , recv m in p , end p , recv o , end q
            b: recv n , begin p as x for n , recv m , local l , send o , send lost , end p";
        let Ok(execution) = mangled(text, seed).parse::<Execution>() else {
            return false;
        };
        assert!(!execution.to_svg(&execution.classify()).contains("NaN"));
        for execution in [execution.with_channel_processes(), execution] {
            execution.precedence().unwrap();
            let written = execution.to_string();
            assert_eq!(written.parse::<Execution>().unwrap().to_string(), written);
        }
        true
    });
}

#[test]
fn no_network_panics() {
    survive(4_000, |seed| {
        let text = "source a\ngroup b c\nbound 9ms\ncore d\nnode a at 0 1
            link a b cost 1 delay 2ms\nlink b c cost 0 delay 0\nlink a d cost 2.5 delay 1s\nlink c d cost 1 delay 3";
        let Ok(network) = mangled(text, seed).parse::<Network>() else {
            return false;
        };
        network.multicast().is_ok_and(|multicast| {
            let routes: Vec<_> = Method::ALL
                .iter()
                .map(|&method| (method, multicast.route(method)))
                .collect();
            assert!(seed % 8 > 0 || !multicast.to_svg(&routes).unwrap().contains("NaN"));
            true
        })
    });
}

#[test]
fn no_graph_or_actions_panic() {
    survive(2_000, |seed| {
        mangled("a-b b-c c-a c-dd a-a", seed)
            .parse::<Community>()
            .is_ok_and(|community| {
                let actions = community.read_actions(&mangled("abc dd a c b", !seed));
                actions.is_ok_and(|actions| {
                    assert_eq!(community.run(&actions, seed).wrong_choices, 0);
                    community.execution(&actions).message_count() == actions.len()
                })
            })
    });
}

#[test]
fn any_name_survives_being_written() {
    for first in ODDITIES {
        for second in ODDITIES {
            let name = &format!("{first}{second}");
            let mut builder = Builder::new();
            builder
                .compatible(name, name)
                .send(name, name)
                .receive(name, name);
            builder
                .begin(name, name, first, Some(name))
                .local(name, name)
                .end(name, name);
            let text = builder.build().unwrap().to_string();
            let read: Execution = text
                .parse()
                .unwrap_or_else(|error| panic!("{text:?}: {error}"));
            assert_eq!(read.processes().collect::<Vec<_>>(), [name], "{text:?}");
            assert_eq!(read.to_string(), text);
        }
    }
}
