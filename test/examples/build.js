// Builds, checks and packs the .NET client, and builds the .NET examples, for the tests in this folder.
import { fileURLToPath } from 'node:url';
import { dotnet } from '../support/dotnet.js';

const inClient = (name) => fileURLToPath(new URL(`../../clients/dotnet/${name}`, import.meta.url));
const quietly = ['--disable-build-servers', '--verbosity', 'quiet'];

dotnet('build', inClient('EntityLock.slnx'), ...quietly);
dotnet('format', inClient('EntityLock.slnx'), '--no-restore', '--verify-no-changes');
dotnet('pack', inClient('EntityLock'), '--no-build', '--configuration', 'Debug', ...quietly);
