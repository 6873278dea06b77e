//! Writes a run's files: the summary, the nodes' logs, and for each space its histories, its
//! execution and a page that shows them.

use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{fs, io};

use ordo_checker::History;

use super::report::Column;
use super::stage::{Space, Stage};
use super::{Error, Report};

/// Makes a directory that is named after the present time, in UTC, and that no other run has.
pub(super) fn new_directory(parent: &Path) -> Result<PathBuf, Error> {
    fs::create_dir_all(parent).map_err(blame(parent))?;
    let time = humantime::format_rfc3339_seconds(SystemTime::now()).to_string();
    let time = time.replace(['-', ':'], "");
    let mut path = parent.join(&time);
    for attempt in 2.. {
        match fs::create_dir(&path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                path = parent.join(format!("{time}-{attempt}"));
            }
            result => {
                result.map_err(blame(&path))?;
                break;
            }
        }
    }
    Ok(path)
}

pub(super) fn everything(stage: &Stage, report: &Report) -> Result<(), Error> {
    let root = &report.directory;
    write(&root.join("summary.txt"), report.to_string())?;
    write(
        &root.join("summary.json"),
        format!("{:#}\n", report.to_json()),
    )?;
    for node in stage.target.cluster.iter().flat_map(|it| it.nodes()) {
        write(&root.join(format!("{}.log", node.name())), node.log())?;
    }
    let mut spaces = stage.spaces.iter().zip(&report.columns);
    spaces.try_for_each(|(space, column)| save_space(space, column, report))
}

fn save_space(space: &Space, column: &Column, report: &Report) -> Result<(), Error> {
    // The name came over the network, so it must not be able to lead out of the directory.
    let name = space.name.replace(['/', '\\', '.'], "_");
    let directory = report.directory.join(name);
    fs::create_dir_all(&directory).map_err(blame(&directory))?;
    let record = space.record.borrow();
    let mut page = ordo_checker::report::Report::new(&format!("{}: {}", space.name, space.config));
    let none = History::new();
    let histories = record
        .histories
        .iter()
        .map(|(&it, history)| (Some(it), history));
    for (workload, history) in histories.chain([(None, &none)]) {
        let findings = column.findings.iter().filter(|it| it.workload == workload);
        let verdicts: Vec<_> = findings
            .map(|finding| match report.requires(column, finding.guarantee) {
                true => (finding.guarantee.to_string(), &finding.verdict),
                false => (
                    format!("{} (not promised)", finding.guarantee),
                    &finding.verdict,
                ),
            })
            .collect();
        let title = workload.map_or("replicas", |workload| workload.name());
        page.add(title, history, verdicts.iter().map(|it| (&*it.0, it.1)))?;
        if workload.is_some() {
            let path = directory.join(format!("{title}.jsonl"));
            let file = fs::File::create(&path).map_err(blame(&path))?;
            history.write_json_lines(file).map_err(blame(&path))?;
        }
    }
    write(&directory.join("report.html"), page.to_html())?;
    // Logs that are no possible execution have broken integrity or causality, which the table shows.
    let execution = match record.execution() {
        Ok(execution) => execution.to_string(),
        Err(error) => format!("# The delivery logs are no possible execution: {error}\n"),
    };
    write(&directory.join("execution.txt"), execution)
}

fn write(path: &Path, text: String) -> Result<(), Error> {
    fs::write(path, text).map_err(blame(path))
}

fn blame(path: &Path) -> impl Fn(io::Error) -> Error {
    move |source| Error::Save {
        path: path.to_owned(),
        source,
    }
}
