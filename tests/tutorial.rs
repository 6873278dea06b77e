//! The commands of `docs/tutorial.md` print what it says they do.

mod common;

use std::process::Stdio;

use common::{Lab, PATIENCE, cluster};

/// A reader is slower than the network, and a script is not. So a command that only looks is
/// repeated until it prints what it should. One that writes runs once.
const PRELUDE: &str = r#"
check() {
    while seen=$(eval "$1"); [[ $seen != "$2" ]]; do
        if [[ $1 == *post* ]] || ((SECONDS > 80)); then
            printf '%s\nshould print: %s\nbut printed: %s\n' "$1" "$2" "$seen"
            exit 1
        fi
        sleep 0.05
    done
    echo checked
}
"#;

/// Each command in the `sh` blocks, with the lines that it should print.
fn commands(markdown: &str) -> Vec<(&str, Vec<&str>)> {
    let mut commands: Vec<(&str, Vec<&str>)> = Vec::new();
    for block in markdown.split("```sh\n").skip(1) {
        for line in block.lines().take_while(|line| *line != "```") {
            match line.strip_prefix("#> ") {
                Some(output) => commands.last_mut().unwrap().1.push(output),
                None => commands.push((line, Vec::new())),
            }
        }
    }
    commands
}

fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', r"'\''"))
}

#[tokio::test]
#[ignore = "needs bash, curl and jq; .ci/run runs it"]
async fn the_tutorial_prints_what_it_says() {
    let lab = Lab::start(cluster()).await;
    let mut markdown = include_str!("../docs/tutorial.md").to_owned();
    for (node, port) in lab.nodes().iter().zip(7001..) {
        markdown = markdown.replace(&format!("localhost:{port}"), node.url());
    }
    let (mut script, mut checks) = (PRELUDE.to_owned(), 0);
    for (command, output) in commands(&markdown) {
        if output.is_empty() {
            script += &format!("{command}\n");
        } else {
            script += &format!("check {} {}\n", quoted(command), quoted(&output.join("\n")));
            checks += 1;
        }
    }
    assert!(checks > 20, "the tutorial's commands were not found");

    let mut shell = tokio::process::Command::new("bash");
    shell.args(["-c", &script]).env("no_proxy", "*");
    let ran = shell.stdin(Stdio::null()).kill_on_drop(true).output();
    let ran = tokio::time::timeout(2 * PATIENCE, ran).await;
    let ran = ran.expect("the script should end").unwrap();
    // Any other output is a request that failed.
    let printed = String::from_utf8_lossy(&[ran.stdout, ran.stderr].concat()).into_owned();
    assert_eq!(printed, "checked\n".repeat(checks));
}
