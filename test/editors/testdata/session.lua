-- Works on the test's files as a user would, and prints what Neovim shows.
local function say(...) io.stdout:write(table.concat({ ... }, " "), "\n") end
local function await(what, holds) assert(vim.wait(60000, holds, 5), "timed out waiting for " .. what) end
local function line(n) return vim.fn.getline(n) end

local function await_problems(count)
  await(count .. " diagnostics", function() return #vim.diagnostic.get() == count end)
  local shown = {}
  for _, d in ipairs(vim.diagnostic.get()) do
    local text = vim.api.nvim_buf_get_lines(d.bufnr, d.lnum, d.lnum + 1, true)[1]
    table.insert(shown, vim.fn.bufname(d.bufnr) .. " " .. d.code .. " " .. text:sub(d.col + 1, d.end_col))
  end
  table.sort(shown)
  say("problems:", table.concat(shown, ", "))
end

-- ask makes a request at the first match of a pattern in the buffer.
local function ask(method, pattern)
  assert(vim.fn.search(pattern, "cw") > 0, pattern)
  local params = vim.lsp.util.make_position_params()
  params.context = { includeDeclaration = true }
  local _, answer = next(vim.lsp.buf_request_sync(0, "textDocument/" .. method, params, 60000))
  return assert(answer.result, method .. " at " .. pattern)
end

-- tour asks about each kind of name, in text that is never saved.
local function tour()
  vim.cmd("edit tour.rc")
  vim.fn.setline(1, {
    "import web.rc", "service tour /bin/tour", "    class shop", "    capabilities NET_RAW", "on opening && property:shop.open=1", "    class_start shop",
    "on init", "    trigger opening", "    setprop shop.open 1", "    start tour", "    setprop shop.sign 𝄞${shop.open}", "    class_stop shop",
  })
  for _, pattern in ipairs({ "web.rc", "class_start \\zsshop", "trigger \\zsopening", "{\\zsshop", "start \\zstour" }) do
    for _, method in ipairs({ "definition", "references" }) do
      local places = {}
      for _, item in ipairs(vim.lsp.util.locations_to_items(ask(method, pattern), "utf-16")) do
        table.insert(places, vim.fn.fnamemodify(item.filename, ":t:r") .. ":" .. item.lnum .. ":" .. item.col)
      end
      say(method, "of", vim.fn.expand("<cword>") .. ":", table.concat(places, " "))
    end
  end
  for _, case in ipairs({ { "class_stop", "class_reset" }, { "start \\zstour", "front" }, { "class_stop \\zsshop", "shop" },
    { "^on \\zsinit", "opening" }, { "NET_RAW", "SYS_NICE" }, { "{\\zsshop", "shop.sign" } }) do
    assert(#vim.tbl_filter(function(item) return item.label == case[2] end, ask("completion", case[1])) == 1, case[2] .. " is not offered")
  end
  say("outline:", table.concat(vim.tbl_map(function(item) return item.text end, vim.lsp.util.symbols_to_items(ask("documentSymbol", "."), 0)), ", "))
  say("first token:", table.concat(ask("semanticTokens/full", ".").data, " ", 1, 3))

  await_problems(0)
  vim.lsp.buf_notify(0, "workspace/didChangeConfiguration", { settings = { halinit = { android = true, ignore = { "android-file", "unstarted-class", "android-keyword" } } } })
  await_problems(1)
end

local function session()
  vim.cmd("edit web.rc")
  vim.cmd("edit boot.rc")
  await_problems(2)

  vim.fn.search("wbe")
  vim.ui.select = function(actions, _, choose) choose(actions[1]) end
  vim.lsp.buf.code_action()
  await_problems(1)
  say("fixed:", line("."))

  vim.fn.search("surplus")
  vim.cmd("normal! daw")
  await_problems(0)

  vim.fn.search("start \\zsweb")
  vim.lsp.buf.definition()
  await("the jump", function() return vim.fn.bufname() == "web.rc" end)
  say("definition:", vim.fn.expand("<cword>"), "in", line("."))

  vim.lsp.buf.rename("front")
  await("the new name", function() return line("."):find("front") end)
  vim.fn.append("$", "    user ")
  vim.cmd("normal! G$")
  local at = vim.lsp.util.make_position_params()
  at.position.character = #line("$")
  for _, answer in pairs(vim.lsp.buf_request_sync(0, "textDocument/completion", at, 60000)) do
    for _, item in ipairs(vim.lsp.util.text_document_completion_list_to_complete_items(answer.result, "radi")) do
      say("completion:", item.word)
    end
  end
  vim.fn.setline("$", "    user radio")

  vim.cmd("normal! ^")
  vim.lsp.buf.hover()
  await("the hover", function() return #vim.api.nvim_list_wins() == 2 end)
  say("hover:", table.concat(vim.api.nvim_buf_get_lines(vim.api.nvim_win_get_buf(vim.api.nvim_list_wins()[2]), 0, -1, true), " "))

  vim.cmd("buffer boot.rc")
  ;(vim.lsp.buf.format or vim.lsp.buf.formatting_sync)({ timeout_ms = 60000 }, 60000)
  vim.cmd("wall")
  tour()
end

local ok, err = pcall(session)
if not ok then say("failed:", err) end
vim.cmd(ok and "qall!" or "cquit")
