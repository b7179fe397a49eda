//! The agent's marked block in a file that belongs to someone else. Works on bytes, so that
//! everything outside the block survives whatever its encoding.

/// Follows the first marker of a block that had to end the line before it, so that removal can undo
/// that too.
const AFTER_NEWLINE: &str = " (line break added)";

/// The markers of a block. To one block, the lines of another are foreign.
#[derive(Debug, Clone, Copy)]
pub struct Block {
    begin: &'static str,
    end: &'static str,
}

impl Block {
    const MAIN: Self = Self { begin: "# BEGIN metadata-agent", end: "# END metadata-agent" };
    pub const PEERS: Self =
        Self { begin: "# BEGIN metadata-agent peers", end: "# END metadata-agent peers" };
}

impl Default for Block {
    fn default() -> Self {
        Self::MAIN
    }
}

/// Where a new block goes. An existing one stays where it is.
#[derive(Clone, Copy)]
pub enum Place {
    Top,
    Bottom,
}

/// A file taken apart into the agent's lines and everyone else's bytes.
#[derive(Debug, Default)]
pub struct Marked {
    block: Block,
    foreign: Vec<u8>,
    position: Option<usize>,
    pub lines: Vec<String>,
}

impl Marked {
    pub fn parse(file: &[u8]) -> Self {
        Self::parse_block(file, Block::MAIN)
    }

    /// A marker without its partner makes no block, so damage never costs a foreign line.
    pub fn parse_block(file: &[u8], block: Block) -> Self {
        let mut marked = Self { block, ..Self::default() };
        let (begin, end) = (block.begin.as_bytes(), block.end.as_bytes());
        let mut open: Option<(usize, bool)> = None;
        let (mut added_newline_at, mut has_lone_begin) = (None, false);
        for line in file.split_inclusive(|&byte| byte == b'\n') {
            let text = line.trim_ascii_end();
            if text == begin || text.strip_prefix(begin) == Some(AFTER_NEWLINE.as_bytes()) {
                has_lone_begin |= open.is_some();
                open = Some((marked.foreign.len(), text.len() > begin.len()));
            } else if let Some((start, added_newline)) = open.take_if(|_| text == end) {
                let block = marked.foreign.split_off(start);
                marked
                    .lines
                    .extend(String::from_utf8_lossy(&block).lines().skip(1).map(Into::into));
                marked.position.get_or_insert(start);
                added_newline_at = added_newline.then_some(start);
                continue;
            } else if has_lone_begin && text == end {
                // Without the block between them, the two would pair up around foreign lines.
                continue;
            }
            marked.foreign.extend_from_slice(line);
        }
        if added_newline_at == Some(marked.foreign.len()) {
            marked.foreign.pop();
            marked.position = marked.position.map(|at| at.min(marked.foreign.len()));
        }
        marked
    }

    /// The lines outside the block, for reading only.
    pub fn foreign_text(&self) -> String {
        String::from_utf8_lossy(&self.foreign).into_owned()
    }

    /// The whole file with `lines` as its block, or with no block if there are none.
    pub fn with_lines(&self, lines: &[String], place: Place) -> Vec<u8> {
        if lines.is_empty() {
            return self.foreign.clone();
        }
        let (before, after) = self.foreign.split_at(match (self.position, place) {
            (Some(at), _) => at,
            (None, Place::Top) => 0,
            (None, Place::Bottom) => self.foreign.len(),
        });
        let Block { begin, end } = self.block;
        let begin = match before.last() {
            None | Some(b'\n') => begin.to_owned(),
            Some(_) => format!("\n{begin}{AFTER_NEWLINE}"),
        };
        let block = format!("{begin}\n{}\n{end}\n", lines.join("\n"));
        [before, block.as_bytes(), after].concat()
    }
}

/// The file without the agent's blocks, if it has any. The lower one goes first, so that the upper one
/// is at the end again if it has a line break to take back.
pub fn without_blocks(file: &[u8]) -> Option<Vec<u8>> {
    let [main, peers] = [Block::MAIN, Block::PEERS].map(|block| Marked::parse_block(file, block));
    let (lower, upper) = if main.position > peers.position { (main, peers) } else { (peers, main) };
    lower.position.map(|_| Marked::parse_block(&lower.foreign, upper.block).foreign)
}

#[cfg(test)]
mod tests {
    use super::*;

    const BEGIN: &str = Block::MAIN.begin;
    const END: &str = Block::MAIN.end;

    fn set(file: &[u8], lines: &[&str]) -> Vec<u8> {
        let lines: Vec<String> = lines.iter().map(|line| line.to_string()).collect();
        Marked::parse(file).with_lines(&lines, Place::Bottom)
    }

    #[test]
    fn adding_then_removing_restores_every_byte() {
        let lone_begin = format!("{BEGIN}\nkey of the user\n");
        let lone_end = format!("key of the user\n{END}\n");
        for file in [
            &b""[..],
            b"a\n",
            b"no final newline",
            b"\xef\xbb\xbfa\r\n# caf\xe9\r\n",
            b"\xff\xfea\0\n\0",
            lone_begin.as_bytes(),
            lone_end.as_bytes(),
        ] {
            let edited = set(&set(file, &["one"]), &["two", "three"]);
            assert!(edited.starts_with(file), "{file:?}");
            assert_eq!(Marked::parse(&edited).lines, ["two", "three"]);
            assert_eq!(set(&edited, &[]), file);
        }
    }

    #[test]
    fn a_block_stays_in_place_and_later_lines_stay_apart() {
        let file = [set(b"a", &["x"]), b"b\n".to_vec()].concat();
        assert_eq!(set(&file, &["y"]), format!("a\n{BEGIN}\ny\n{END}\nb\n").as_bytes());
        assert_eq!(set(&file, &[]), b"a\nb\n");
    }

    #[test]
    fn two_blocks_leave_each_other_alone_and_both_go_without_a_trace() {
        let add = |file: &[u8], block: Block| {
            Marked::parse_block(file, block).with_lines(&[block.end[2..].to_owned()], Place::Bottom)
        };
        for blocks in [[Block::MAIN, Block::PEERS], [Block::PEERS, Block::MAIN]] {
            let file = add(&add(b"no final newline", blocks[0]), blocks[1]);
            for block in blocks {
                assert_eq!(Marked::parse_block(&file, block).lines, [&block.end[2..]]);
            }
            assert_eq!(without_blocks(&file).unwrap(), b"no final newline");
        }
    }

    #[test]
    fn lone_markers_never_pair_up() {
        let file = format!("{BEGIN}\nmine\n{BEGIN}\nx\n{END}\nmine too\n{END}\n");
        let twice = set(&set(file.as_bytes(), &[]), &[]);
        assert_eq!(twice, format!("{BEGIN}\nmine\nmine too\n").as_bytes());
    }

    #[test]
    fn a_block_converted_to_crlf_is_still_ours() {
        let file = format!("a\r\n{BEGIN}\r\nx\r\n{END}\r\n");
        assert_eq!(Marked::parse(file.as_bytes()).lines, ["x"]);
    }
}
