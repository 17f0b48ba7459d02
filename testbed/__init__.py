"""Everything around the engine: channel sources, runs, sockets and the command line."""
