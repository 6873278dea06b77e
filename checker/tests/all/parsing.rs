//! Files as people have them, broken files, and random damage.

use fastrand::Rng;
use ordo_checker::report::Report;
use ordo_checker::{Event, History, Kind, Model, Options, check};
use serde_json::json;

use crate::support::{json_lines, seeds};

/// One history in many spellings: a write of 1 to key 7, and then a read that misses it.
const SPELLINGS: [&str; 9] = [
    r#"{"process":0,"type":"invoke","f":"write","key":7,"value":1}
{"process":0,"type":"ok","f":"write","key":7,"value":1}
{"process":1,"type":"invoke","f":"read","key":7}
{"process":1,"type":"ok","f":"read","key":7,"value":null}"#,
    r#"// exported by hand
[ {"Process": "0", "Type": "INVOKE", "F": "put", "Key": 7, "Value": 1.0, "extra": {"a": [1]}},
  {"process": 0, "type": ":ok", "f": "put", "index": 1}, /* a remark */
  {"process": "nemesis", "type": "info", "f": "start"},
  {"process": 1, "type": "invoke",
   "f": "get", "key": 7},
  {"process": 1, "type": "ok", "f": "get", "key": 7},
]"#,
    r#"# a run
{"level":"info","message":"starting"}
[main] 12:00:01 connected to {n1, n2}
12:00:02 client: {"process":0,"type":"invoke","f":"write","key":7,"value":1}

{"process":0,"type":"ok","f":"write","key":7,"value":1}{"process":1,"type":"invoke","f":"read","key":7}
{"process":1,"type":"ok","f":"read","key":7}"#,
    r#"; a comment
({:process 0, :type :invoke, :f :write, :key 7, :value 1N}
 {:process 0 :type :ok :f :write :key 7 :value 1 :error #error {:via [{:at #"a\d" :c \}}]} :at #inst "2020"}
 #_{:process 0, :type :ok, :f :write}
 {:process :nemesis, :type :info, :f :start, :value [:isolated {"n1" #{"n2" "\u00e9\ud83d\ude00"}}]}
 {:process 1, :type :invoke, :f :read, :key 7, :value nil, :o #object[java.lang.Object 0x1f "x"] :r 1/2 :n ##NaN}
 {:process 1, :type :ok, :f :read, :key 7, :value nil})"#,
    "#jepsen.history.Op{:index 0, :time 5, :type :invoke, :process 0, :f :write, :value [7 1]}
#jepsen.history.Op{:index 1, :time 6, :type :ok, :process 0, :f :write, :value [7 1]}
#jepsen.history.Op{:index 2, :time 7, :type :invoke, :process 1, :f :read, :value [7 nil]}
#jepsen.history.Op{:index 3, :time 8, :type :ok, :process 1, :f :read, :value #jepsen.independent.Tuple{:key 7, :value nil}}",
    "INFO  jepsen.core - Running test:
{:concurrency 5,
 :generator (... ...), ...}
INFO  jepsen.core - Worker 0 starting
INFO  jepsen.util - 0\t:invoke\t:write\t[7 1]
INFO  jepsen.util - :nemesis\t:info\t:start\tCut off {:n1 #{:n2
INFO  jepsen.util - 0\t:ok\t:write\t[7 1]
WARN  jepsen.core - Process 2 indeterminate
\tat clojure.lang.AFn.run(AFn.java:22)
INFO  jepsen.util - 1\t:invoke\t:read\t[7 nil]
INFO  jepsen.util - 1\t:ok\t:read\t[7 nil]
INFO  jepsen.core - Analysis invalid!
Longest linearizable prefix:
0\t:ok\t:write\t[7 1]
{:valid? false,
 :op {:process 1, :type :ok, :f :read, :value [7 nil]}}",
    "2024-01-02 03:04:05,678{GMT}\tINFO\t[jepsen worker 0] jepsen.util: 0\t:invoke\t:write\t[7 1]
INFO [2024-01-02 03:04:05,679] jepsen worker 0 - jepsen.util 0\t:ok\t:write\t[7 1]
1   :invoke :read  [7 nil]
1   :ok     :read  [7 nil]",
    "[{:process 0, :type :invoke, :f :txn, :value [[:w 7 1]]} {:process 0, :type :ok, :f :txn, :value [[:w 7 1]]}
{:process 1, :type :invoke, :f :txn, :value [[:r 7 nil]]} {:process 1, :type :ok, :f :txn, :value [[:r 7 nil]]}]",
    "{:process a :type :invoke :f :write :key 7 :value 1} {:process a :type :ok :f :write}
{:process b :type :invoke :f :read :key 7} {:process b :type :ok :f :read}",
];

fn judge(bytes: &[u8]) -> String {
    let verdict = History::parse(bytes)
        .and_then(|history| check(&history, Model::Linearizable, &Options::default()));
    verdict.map_or_else(|error| error.to_string(), |verdict| verdict.to_string())
}

#[test]
fn every_spelling_and_encoding_gives_the_same_verdict() {
    for text in SPELLINGS {
        let expected = if text.contains(":txn") {
            "violation: no serial order"
        } else {
            "violation: null was seen on key 7 after"
        };
        let verdict = judge(text.as_bytes());
        assert!(verdict.starts_with(expected), "{verdict}\n{text}");
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        assert_eq!(judge(windows.as_bytes()), verdict);
        assert_eq!(
            judge(
                &windows
                    .encode_utf16()
                    .flat_map(u16::to_le_bytes)
                    .collect::<Vec<_>>()
            ),
            verdict
        );
    }
}

#[test]
fn a_register_of_pairs_is_not_taken_for_independent_keys() {
    let text = "0 :invoke :write [1 2]\n0 :ok :write [1 2]\n0 :invoke :write [3 4]\n0 :ok :write [3 4]\n0 :invoke :read nil\n0 :ok :read [1 2]";
    assert!(judge(text.as_bytes()).starts_with("violation: [1,2] was seen after"));
}

#[test]
fn a_broken_file_gets_its_line_and_the_cause() {
    let first = "{:process 0, :type :invoke, :f :write, :value 1}\n";
    let cases = [
        (
            "{:process 0, :type :ok, :f :wr",
            "the file ends inside this event",
        ),
        (
            r#"{"process": 0, "type": "ok", "f": "wr"#,
            "the file ends inside this event",
        ),
        (
            r#"{"process": 0 "type": "ok"}"#,
            "bad JSON: expected `,` or `}`",
        ),
        (
            "{'process': 0}",
            "bad JSON: names and strings need double quotes",
        ),
        (
            "{:process 0, :type :ok, :f :write\n{:process 1}",
            "in the event that starts here, on line 3: an event starts inside",
        ),
        (
            ":process 0, :type :ok, :f :write}",
            "this is only part of an event",
        ),
        (
            "{:process 0, :type :okay, :f :write}",
            "the type is \"okay\"",
        ),
        (
            "INFO jepsen.util - 0\t:okay\t:write\t1",
            "the type is \"okay\"",
        ),
        ("INFO jepsen.util - 1\t:invoke\t:cas\t[1", "bad value"),
        ("{:type :ok, :f :write}", "the event has no `process`"),
        (
            "{:process 1, :type :ok, :f :write}",
            "process 1 completes an operation that it never invoked",
        ),
        (
            "{:process 0, :type :ok, :f :read}",
            "process 0 completes `read`, but invoked `write` on line 1",
        ),
        (
            first,
            "process 0 invokes an operation while its operation from line 1",
        ),
        (
            "{:process 1, :type :invoke, :f :cas, :value 1}",
            "the value of a cas must be [old, new]",
        ),
        (
            "{:process 1, :type :invoke, :f :enqueue}",
            "the linearizable model knows",
        ),
        (
            "[{:process 0, :type :ok, :f :write}\n",
            "the file ends before the `]`",
        ),
        (
            &format!("{{:value {}", "[".repeat(100_000)),
            "values are nested more than 128 deep",
        ),
        (
            &format!("{{:value {}", "#_".repeat(100_000)),
            "values are nested more than 128 deep",
        ),
        (
            &format!("{{\"value\": {}", "[".repeat(100_000)),
            "bad JSON: recursion limit exceeded",
        ),
    ];
    for (second, cause) in cases {
        let message = judge(format!("{first}{second}").as_bytes());
        assert!(
            message.starts_with(&format!("line 2: {cause}")),
            "{message}"
        );
    }
    assert!(judge(b"process,type\n0,ok").starts_with("line 1: found no events"));
}

#[test]
fn json_lines_round_trip() {
    let history = History::from_iter([
        Event::new(0, Kind::Invoke, "write")
            .with_key("k\n")
            .with_value(json!({"a": [1, 2.5]}))
            .with_acks(2)
            .with_node("b"),
        Event::nemesis("partition").with_time_ns(u64::MAX),
        Event::new(0, Kind::Info, "write")
            .with_error("timeout")
            .marked_final(),
    ]);
    let mut parsed = History::parse(json_lines(&history))
        .unwrap()
        .events()
        .to_vec();
    parsed.iter_mut().for_each(|event| event.line = None);
    assert_eq!(parsed, history.events());
}

#[test]
fn no_damage_to_a_file_causes_a_panic() {
    let scraps: Vec<&str> = r#"{ } [ ] ( ) " \ # #_ #{ #< \u ; é 😀 : nil -1 1e999 18446744073709551615 :cas :add :append :transfer :info :final :time /*"#.split(' ').collect();
    let mut checked = 0;
    for seed in seeds(4000) {
        let mut random = Rng::with_seed(seed);
        let mut bytes = SPELLINGS[random.usize(..SPELLINGS.len())]
            .as_bytes()
            .to_vec();
        for _ in 0..random.u8(1..4) {
            let start = random.usize(..=bytes.len());
            let end = bytes.len().min(start + random.usize(..8));
            match random.u8(..12) {
                0 => bytes.truncate(start),
                1 => bytes.insert(start, random.u8(..)),
                _ => drop(bytes.splice(start..end, scraps[random.usize(..scraps.len())].bytes())),
            }
        }
        let outcome = std::panic::catch_unwind(|| {
            let history = History::parse(&bytes).ok()?;
            let verdicts: Vec<_> = Model::ALL
                .iter()
                .filter_map(|&model| check(&history, model, &Options::default()).ok())
                .collect();
            Report::new("")
                .add("", &history, verdicts.iter().map(|verdict| ("", verdict)))
                .ok()
        });
        checked += usize::from(outcome.unwrap_or_else(|_| panic!("seed {seed}")).is_some());
    }
    assert!(
        checked > 100,
        "only {checked} damaged files reached the models"
    );
}
