use super::context::READ_TIMEOUT;
use super::{Context, output};
use crate::error::Result;

pub fn run(context: &Context) -> Result<()> {
    output::print_bytes(&context.reader()?.user_data(context.deadline(READ_TIMEOUT))?)
}
