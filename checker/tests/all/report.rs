//! The HTML page.

use ordo_checker::report::Report;
use ordo_checker::{Event, History, Kind, Model, Options, Process, check};

fn page(name: &str, history: &History) -> String {
    let verdict = check(history, Model::Linearizable, &Options::default()).unwrap();
    let mut report = Report::new(name);
    report.add(name, history, [(name, &verdict)]).unwrap();
    report.add(name, history, []).unwrap();
    report.to_html()
}

#[test]
fn text_from_a_history_stays_text() {
    let markup = "<q>\"'&";
    let read = |kind| {
        Event::new(Process::Named(markup.into()), kind, "read")
            .with_key(markup)
            .with_value(markup)
            .with_node(markup)
            .with_error(markup)
    };
    let other = [Kind::Invoke, Kind::Fail].map(|kind| Event::new(0, kind, markup));
    let events = [
        Event::nemesis(markup).with_value(markup),
        read(Kind::Invoke),
        read(Kind::Ok),
    ];
    let html = page(markup, &events.into_iter().chain(other).collect());
    assert!(html.contains("&lt;q&gt;&quot;&#39;&amp;") && !html.contains("<q"));
    for part in [
        r#"<rect class="fault""#,
        r#"<rect class="ring""#,
        r#"<g class="marked ok""#,
        "<h3>Latency",
    ] {
        assert!(html.contains(part), "{part} is missing");
    }
}

#[test]
fn a_long_history_gives_a_small_page() {
    let write = |index: u64| {
        [Kind::Invoke, Kind::Ok].map(|kind| {
            Event::new(index / 10, kind, "write")
                .with_value(index)
                .with_time_ns(index)
        })
    };
    assert!(page("long", &(0..20_000).flat_map(write).collect()).len() < 100_000);
}
