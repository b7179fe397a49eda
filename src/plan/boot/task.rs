//! The steps that users name, and the tasks into which the order of a boot cuts them.

use serde::{Deserialize, Serialize};

use crate::user_data::Area;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Step {
    Identity,
    Disk,
    Volumes,
    Files,
    Users,
    System,
    Packages,
    Commands,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Task {
    Identity,
    Bootcmd,
    Files,
    Disk,
    Volumes,
    System,
    Users,
    /// Those that waited for an owner or a home.
    UsersFiles,
    /// Keys and sudo rules.
    Logins,
    /// sshd's settings, which can be judged once it is known who can log in.
    SshdFiles,
    /// Whatever closes a way in.
    Access,
    Packages,
    /// What had to wait for a package or for the network.
    LateUsers,
    LateSystem,
    DeferredFiles,
    OnceScripts,
    BootScripts,
    Scripts,
    FinalMessage,
    PowerState,
}

impl Step {
    pub const ALL: [Self; 8] = [
        Self::Identity,
        Self::Disk,
        Self::Volumes,
        Self::Files,
        Self::Users,
        Self::System,
        Self::Packages,
        Self::Commands,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Identity => "identity",
            Self::Disk => "disk",
            Self::Volumes => "volumes",
            Self::Files => "files",
            Self::Users => "users",
            Self::System => "system",
            Self::Packages => "packages",
            Self::Commands => "commands",
        }
    }
}

impl Task {
    /// In the order in which they run.
    pub const ALL: [Self; 20] = [
        Self::Identity,
        Self::Bootcmd,
        Self::Files,
        Self::Disk,
        Self::Volumes,
        Self::System,
        Self::Users,
        Self::UsersFiles,
        Self::Logins,
        Self::SshdFiles,
        Self::Access,
        Self::Packages,
        Self::LateUsers,
        Self::LateSystem,
        Self::DeferredFiles,
        Self::OnceScripts,
        Self::BootScripts,
        Self::Scripts,
        Self::FinalMessage,
        Self::PowerState,
    ];

    pub fn step(self) -> Step {
        match self {
            Self::Identity => Step::Identity,
            Self::Disk => Step::Disk,
            Self::Volumes => Step::Volumes,
            Self::Files | Self::UsersFiles | Self::SshdFiles | Self::DeferredFiles => Step::Files,
            Self::Users | Self::Logins | Self::Access | Self::LateUsers => Step::Users,
            Self::System | Self::LateSystem => Step::System,
            Self::Packages => Step::Packages,
            Self::Bootcmd
            | Self::OnceScripts
            | Self::BootScripts
            | Self::Scripts
            | Self::FinalMessage
            | Self::PowerState => Step::Commands,
        }
    }

    /// Whether sshd waits for it.
    pub fn is_early(self) -> bool {
        self <= Self::Access
    }

    /// Whether it comes again at every boot.
    pub fn recurs(self) -> bool {
        self.is_repeatable()
            || matches!(self, Self::Bootcmd | Self::BootScripts | Self::FinalMessage)
    }

    /// Whether it may also come twice in one boot.
    pub fn is_repeatable(self) -> bool {
        matches!(self, Self::Disk | Self::Volumes)
    }

    /// The items of the user data for which this task reports that they could not be read.
    pub fn area(self) -> Option<Area> {
        match self {
            Self::Files => Some(Area::Files),
            Self::Users => Some(Area::Users),
            Self::System => Some(Area::System),
            Self::Packages => Some(Area::Packages),
            Self::Scripts => Some(Area::Commands),
            _ => None,
        }
    }
}
