//! Whether an instance is new, and how far its first boot has come. All users may read this, so it
//! holds no secret.

use serde::{Deserialize, Serialize};

use super::Task;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Journal {
    /// `image prepare` has run, so whichever instance boots from this disk is new.
    pub is_image: bool,
    pub instance_id: String,
    /// This disk was another instance's, and was not prepared as an image.
    pub is_clone: bool,
    /// A task that is not listed never runs on this instance. A server in use has none.
    pub tasks: Vec<Entry>,
    /// The file that `--user-data` named, from which a later boot must finish.
    pub user_data_file: Option<String>,
    /// Parts of the user data that could not be read, and belong to no one step.
    pub unreadable: Vec<String>,
    pub not_carried_out: Vec<String>,
    /// The per-once scripts that have run on this disk, as any instance.
    pub once_scripts: Vec<String>,
    /// The name that the user data chose, or kept by `preserve_hostname`.
    pub hostname: Option<String>,
    /// `disable_root` has been carried out.
    pub root_is_shut_out: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub task: Task,
    pub is_done: bool,
    /// What must not happen again if the task is cut off and taken up anew.
    pub marks: Vec<String>,
    pub failures: Vec<String>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    New,
    /// The journal is this instance's.
    Known,
    /// Nothing proves it new.
    InUse,
}

/// Design rule 10. `cloud_init_ran_on` is the instance whose user data cloud-init has run already.
pub fn judge(stored: Option<&Journal>, id: &str, cloud_init_ran_on: Option<&str>) -> Verdict {
    let is_this = |other: &str| other.eq_ignore_ascii_case(id);
    match stored {
        Some(journal) if !journal.is_image && is_this(&journal.instance_id) => Verdict::Known,
        _ if cloud_init_ran_on.is_some_and(is_this) => Verdict::InUse,
        Some(journal) if journal.is_image || !journal.instance_id.is_empty() => Verdict::New,
        _ => Verdict::InUse,
    }
}

impl Journal {
    /// The journal with which instance `id` goes on.
    pub fn open(stored: Option<Self>, id: &str, verdict: Verdict) -> Self {
        let stored = stored.unwrap_or_default();
        if verdict == Verdict::Known {
            return stored;
        }
        let once_scripts = stored.once_scripts;
        let mut journal = Self { instance_id: id.to_owned(), once_scripts, ..Self::default() };
        if verdict == Verdict::New {
            journal.is_clone = !stored.is_image;
            journal.make_due(&Task::ALL);
        }
        journal
    }

    /// Forgets that these tasks ever ran.
    pub fn make_due(&mut self, tasks: &[Task]) {
        let entry = |task: Task| match self.entry(task) {
            _ if tasks.contains(&task) => Some(Entry::due(task)),
            old => old.cloned(),
        };
        self.tasks = Task::ALL.into_iter().filter_map(entry).collect();
    }

    pub fn entry(&self, task: Task) -> Option<&Entry> {
        self.tasks.iter().find(|entry| entry.task == task)
    }

    pub fn is_due(&self, task: Task, done_since_boot: &[Task]) -> bool {
        let comes_again = task.is_repeatable() || task.recurs() && !done_since_boot.contains(&task);
        self.entry(task).is_some_and(|entry| !entry.is_done || comes_again)
    }

    pub fn has_ended(&self) -> bool {
        !self.is_image && self.tasks.iter().all(|entry| entry.is_done)
    }

    pub fn has_failed(&self) -> bool {
        !self.unreadable.is_empty() || self.tasks.iter().any(|entry| !entry.failures.is_empty())
    }
}

impl Entry {
    pub fn due(task: Task) -> Self {
        Self { task, is_done: false, marks: Vec::new(), failures: Vec::new(), warnings: Vec::new() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_another_id_or_an_image_proves_an_instance_new() {
        let of = |id: &str| Some(Journal { instance_id: id.into(), ..Journal::default() });
        let image = |id: &str| of(id).map(|journal| Journal { is_image: true, ..journal });
        for (case, stored, cloud_init, expected) in [
            ("no journal", None, None, Verdict::InUse),
            ("a journal without an id", of(""), None, Verdict::InUse),
            ("the same id", of("ab"), None, Verdict::Known),
            ("the same id in capitals", of("AB"), None, Verdict::Known),
            ("a clone", of("cd"), None, Verdict::New),
            ("an image", image(""), None, Verdict::New),
            ("rebuilt from its own image", image("ab"), None, Verdict::New),
            ("cloud-init did the original", of("cd"), Some("cd"), Verdict::New),
            ("cloud-init did this clone", of("cd"), Some("ab"), Verdict::InUse),
            ("cloud-init did this image", image(""), Some("ab"), Verdict::InUse),
        ] {
            assert_eq!(judge(stored.as_ref(), "ab", cloud_init), expected, "{case}");
        }
    }

    #[test]
    fn forcing_one_task_makes_no_other_due() {
        let mut journal = Journal::open(None, "1", Verdict::InUse);
        journal.make_due(&[Task::Disk]);
        let due = Vec::from_iter(Task::ALL.into_iter().filter(|task| journal.is_due(*task, &[])));
        assert_eq!(due, [Task::Disk]);
    }

    #[test]
    fn what_comes_again_after_the_first_boot() {
        let mut journal = Journal::open(None, "1", Verdict::New);
        journal.tasks.iter_mut().for_each(|entry| entry.is_done = true);
        let due = |done: &[Task]| {
            Vec::from_iter(Task::ALL.into_iter().filter(|task| journal.is_due(*task, done)))
        };
        assert_eq!(due(&Task::ALL), [Task::Disk, Task::Volumes]);
        assert_eq!(
            due(&[]),
            [Task::Bootcmd, Task::Disk, Task::Volumes, Task::BootScripts, Task::FinalMessage]
        );
    }
}
