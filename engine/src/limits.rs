//! Sizes past which input is refused, well above real use. `docs/files.md` lists them.

pub const MODEL_BYTES: u64 = 4 << 20;
pub const TABLE_BYTES: u64 = 256 << 20;
pub const TABLE_CELLS: usize = 20_000_000;
pub const TABLE_COLUMNS: usize = 16_384;
pub const UNPACKED_WORKBOOK_BYTES: u64 = 100 << 20;
pub const FORMULA_BYTES: usize = 20_000;
pub const FORMULA_DEPTH: usize = 500;
/// Through defined names, each of which adds its own depth.
pub const NESTED_DEPTH: usize = 4_000;
pub const STATES: usize = 1_000;
pub const PARAMETERS: usize = 10_000;
pub const CORRELATED_PARAMETERS: usize = 1_000;
/// Strategies times subgroups.
pub const ARMS: usize = 1_000;
pub const OUTCOMES: usize = 200;
pub const CYCLES: usize = 1_000_000;
pub const GRAPH_NODES: usize = 1_000_000;
/// Numbers tabulated by cycle for one run.
pub const TABULATED_VALUES: usize = 50_000_000;
/// Blocks of lanes that one thread holds for tunnels or matrices: 512 bytes each.
pub const WORKING_BLOCKS: usize = 500_000;
pub const THRESHOLDS: usize = 10_001;
pub const DRAWS: u64 = 100_000_000_000;
pub const INDIVIDUALS: u64 = 100_000_000_000;
pub const JUMPS_IN_A_CYCLE: u32 = 100_000;
/// Rows times states times arms in a trace that is kept.
pub const TRACE_VALUES: usize = 20_000_000;
/// A rate times the cycle's length. Faster ones would round slow rates beside them away.
pub const RATE_IN_A_CYCLE: f64 = 1e10;
