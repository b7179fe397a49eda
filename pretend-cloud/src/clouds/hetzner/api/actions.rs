//! Actions, which start as `running` and take effect when they are first polled.

use serde_json::{Value, json};

use super::{CREATED, Network, Project, error, invalid_field};
use crate::http::Response;

#[derive(Clone, Copy, PartialEq)]
pub enum Ending {
    Success,
    /// Takes effect as it is started, with no poll.
    AtOnce,
    Error,
    Never,
}

pub struct Action {
    command: String,
    /// The id of the server or floating IP.
    subject: u64,
    body: Value,
    ending: Ending,
    status: &'static str,
}

impl Project {
    pub(super) fn start_action(
        &mut self,
        id: u64,
        command: &str,
        body: &Value,
    ) -> Option<Response> {
        let refusal = match command {
            "change_alias_ips" => self.refuse_aliases(id, body)?,
            "assign" | "unassign" => {
                let floating = self.floating_ips.iter().find(|ip| ip["id"] == id)?;
                let is_move = command == "assign" && !floating["server"].is_null();
                (is_move && self.refuses_direct_moves)
                    .then(|| error(422, "floating_ip_assigned", "already assigned"))
            }
            _ => return None,
        };
        refusal.or_else(|| {
            let ending = self.endings.pop_front().unwrap_or(Ending::Success);
            let (command, body) = (command.to_owned(), body.clone());
            self.actions.push(Action { command, subject: id, body, ending, status: "running" });
            let index = self.actions.len() - 1;
            if ending == Ending::AtOnce {
                self.end_action(index);
            }
            Some(Response::json(201, self.describe_action(index)))
        })
    }

    pub(super) fn poll_action(&mut self, id: u64) -> Option<Response> {
        let index = (id as usize).checked_sub(1)?;
        if self.actions.get(index)?.status == "running" {
            self.end_action(index);
        }
        Some(Response::json(200, self.describe_action(index)))
    }

    /// The outer `None` is for a server or an attachment that does not exist.
    fn refuse_aliases(&mut self, id: u64, body: &Value) -> Option<Option<Response>> {
        let own = self.attachment(id, &body["network"])?.mac();
        let wanted = body["alias_ips"].as_array()?;
        let attachments = self.servers.iter().flat_map(|server| &server.networks);
        let others = attachments.filter(|other| other.mac_address != own);
        let mut taken = others.flat_map(|other| other.ip.iter().chain(&other.aliases));
        let is_taken = taken.any(|ip| wanted.contains(&json!(ip)));
        Some(if is_taken {
            Some(error(422, "ip_not_available", "the IP is not available"))
        } else {
            (wanted.len() > 5).then(|| invalid_field("alias_ips", "at most 5 are allowed"))
        })
    }

    fn attachment(&mut self, server: u64, network: &Value) -> Option<&mut Network> {
        let server = self.servers.iter_mut().find(|found| found.id == server)?;
        server.networks.iter_mut().find(|attachment| *network == attachment.id)
    }

    fn end_action(&mut self, index: usize) {
        let action = &mut self.actions[index];
        action.status = match action.ending {
            Ending::Never => "running",
            Ending::Error => "error",
            Ending::Success | Ending::AtOnce => "success",
        };
        let (subject, body) = (action.subject, action.body.clone());
        match (action.status, action.command.as_str()) {
            ("success", "change_alias_ips") => {
                let attachment = self.attachment(subject, &body["network"]).unwrap();
                attachment.aliases = serde_json::from_value(body["alias_ips"].clone()).unwrap();
            }
            ("success", _) => {
                self.floating_ips[subject as usize - 1]["server"] = body["server"].clone();
            }
            _ => {}
        }
    }

    fn describe_action(&self, index: usize) -> Value {
        let Action { command, subject, status, .. } = &self.actions[index];
        let (has_ended, is_alias) = (*status != "running", command == "change_alias_ips");
        let error = json!({"code": "action_failed", "message": "Action failed"});
        json!({"action": {
            "id": index + 1,
            "command": if is_alias { command.clone() } else { format!("{command}_floating_ip") },
            "status": status,
            "progress": if has_ended { 100 } else { 0 },
            "started": CREATED,
            "finished": has_ended.then_some(CREATED),
            "resources": [{"id": subject, "type": if is_alias { "server" } else { "floating_ip" }}],
            "error": (*status == "error").then_some(error),
        }})
    }
}
